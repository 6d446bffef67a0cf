package storagetest

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	raceRounds = 50
	raceBudget = 2 * time.Second // after which a slow storage is spared further rounds
	// raceRecords records are in the log while as many are appended and trimmed.
	raceRecords = 64
	// Records of one size let a wrong one pass any check of its length.
	raceRecordBytes = 256
	raceReaders     = 3
	// raceReads ends a round's reading, or virtual time could never advance.
	raceReads = 8 * raceRecords
	// raceYields bounds the writer's wait for a reader, since the readers may all have finished.
	raceYields = 100
)

// raceTrim reads the oldest records while another goroutine trims them. The gap
// between checking a position and fetching it is short, so it takes many trims.
func (s *suite) raceTrim() error {
	sizes := slices.Repeat([]int{raceRecordBytes}, raceRecords)
	if err := s.append(sizes...); err != nil {
		return err
	}
	start := time.Now()
	for round := 0; round < raceRounds && time.Since(start) < raceBudget; round++ {
		r := &race{suite: s, end: s.extend(sizes...)}
		if err := r.run(); err != nil {
			return err
		}
	}
	return s.verify()
}

// A race is one round. The model is complete, so its goroutines only read it.
type race struct {
	*suite
	end      uint64        // of the log as the round starts
	trimming atomic.Uint64 // the highest position passed to Trim
	reads    atomic.Int64
	over     atomic.Bool
}

func (r *race) run() error {
	r.trimming.Store(r.trimmed)
	var wg sync.WaitGroup
	errs := make([]error, raceReaders+2)
	for i := range raceReaders {
		wg.Go(func() { errs[i] = r.read(uint64(i)) })
	}
	wg.Go(func() { errs[raceReaders] = r.sync() })
	errs[raceReaders+1] = r.write()
	r.over.Store(true)
	wg.Wait()
	return cmp.Or(errs...)
}

func (r *race) write() error {
	const batch = 16
	for i := range uint64(raceRecords) {
		// A fast storage would be done before the readers had woken.
		seen := r.reads.Load()
		for tries := 0; r.reads.Load() == seen && tries < raceYields; tries++ {
			runtime.Gosched()
		}
		before := r.end - raceRecords + i + 1
		r.trimming.Store(before)
		if err := r.trim(before); err != nil {
			return err
		}
		if i%batch == 0 {
			if err := r.store(r.end+i, r.end+i+batch); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *race) read(offset uint64) error {
	seen := bounds{next: r.end}
	for i := 0; i < raceReads && !r.over.Load(); i++ {
		if err := seen.advance(r.storage.Bounds()); err != nil {
			return err
		}
		trimming := r.trimming.Load()
		if seen.first > trimming {
			return fmt.Errorf("Bounds() starts at %d, past the last Trim(%d)", seen.first, trimming)
		}
		// A long scan keeps the reader inside the storage, where Trim can meet it.
		from := min(max(seen.first, trimming-raceRecords)+offset, seen.next)
		r.reads.Add(1)
		if err := r.scanBesideTrim(from, min(from+32, seen.next), nil); err != nil {
			return err
		}
		if i%16 == 15 {
			runtime.Gosched() // There may be fewer processors than goroutines.
		}
	}
	return nil
}
