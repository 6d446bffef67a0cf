package storagetest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

func (s *suite) appendSizes() error {
	batches := [][]int{
		{100},
		{},
		{0},
		{1, 0, 0, 511, 512, 4095, 4096, 4097, 70_000},
		slices.Repeat([]int{9}, 1100), // more than one vectored write takes
		{limits.Message, 300},
	}
	for i, sizes := range batches {
		if err := s.append(sizes...); err != nil {
			return err
		}
		if err := s.verify(); err != nil {
			return err
		}
		if i%2 == 1 {
			if err := s.sync(); err != nil {
				return err
			}
		}
	}
	// Records are opaque, though these look like padding, separators and repeats.
	from := s.next()
	for _, fill := range []byte{0, 0, 0xff, '\n', ' '} {
		s.records = append(s.records, bytes.Repeat([]byte{fill}, 64))
	}
	if err := s.store(from, s.next()); err != nil {
		return err
	}
	return s.appendFew()
}

func (s *suite) appendFew() error {
	if err := s.append(200, 30_000, 200); err != nil {
		return err
	}
	return s.verify()
}

// seek reads single records, backwards.
func (s *suite) seek() error {
	enough := errors.New("enough")
	for pos := s.next(); pos > 0; pos-- {
		err := s.scan(pos-1, pos, func(uint64, []byte) error { return enough })
		if !errors.Is(err, enough) {
			return err
		}
	}
	return nil
}

// ownership checks that what Read yields is shared with nothing: not with later
// records, and not with the storage.
func (s *suite) ownership() error {
	var kept [][]byte
	err := s.scan(0, s.next(), func(_ uint64, record []byte) error {
		kept = append(kept, record)
		return nil
	})
	if err != nil {
		return err
	}
	if err := s.verify(); err != nil {
		return err
	}
	for pos, record := range kept {
		if err := s.compare(uint64(pos), record, nil); err != nil {
			return fmt.Errorf("a slice changed after Read yielded it: %w", err)
		}
		clear(record[:min(cap(record), len(record)+64)]) // as append would
	}
	if err := s.verify(); err != nil {
		return fmt.Errorf("after changing the slices that Read yielded: %w", err)
	}
	return nil
}

// appendWhileReading hangs on a storage that holds a lock while it yields.
func (s *suite) appendWhileReading() error {
	from := s.next() - 2
	return s.scan(from, s.next(), func(pos uint64, _ []byte) error {
		if pos > from {
			return nil
		}
		return errors.Join(s.appendFew(), s.sync())
	})
}

func (s *suite) trimSome() error {
	for _, before := range beyond(s.next()) {
		if s.storage.Trim(before) == nil {
			return fmt.Errorf("Trim() past the end, at %d, returned no error", before)
		}
	}
	for _, before := range []uint64{0, 1, s.next() / 2, 3, s.next() - 2} {
		if err := s.trim(before); err != nil {
			return err
		}
		if err := s.verify(); err != nil {
			return fmt.Errorf("after Trim(%d): %w", before, err)
		}
	}
	return nil
}

// trimWhileReading overtakes a Read, and appends so that the space is reused.
func (s *suite) trimWhileReading() error {
	from := s.trimmed
	end := s.next()
	err := s.scanBesideTrim(from, end, func(pos uint64) error {
		if pos > from {
			return nil
		}
		return errors.Join(s.trim(end), s.append(slices.Repeat([]int{20_000}, 50)...))
	})
	if err != nil {
		return err
	}
	if err := s.trim(s.next()); err != nil {
		return err
	}
	return s.verify()
}

// trimAroundReads trims behind a loop and ahead of it. What remains has then
// moved, and there is more of it than most storages read ahead.
func (s *suite) trimAroundReads() error {
	sizes := slices.Repeat([]int{1000}, 300)
	for _, trim := range []struct{ at, before uint64 }{{100, 100}, {0, 200}, {100, 200}} {
		from := s.next()
		if err := s.append(sizes...); err != nil {
			return err
		}
		err := s.scanBesideTrim(from, s.next(), func(pos uint64) error {
			if pos != from+trim.at {
				return nil
			}
			return errors.Join(s.trim(from+trim.before), s.append(sizes[:100]...))
		})
		if err != nil {
			return err
		}
	}
	return s.verify()
}

// concurrent syncs and reads beside a goroutine that appends and trims.
func (s *suite) concurrent() error {
	// The model is complete beforehand, so that the goroutines only read it.
	const batches, batch, followers = 100, 4, 3
	start := s.extend(slices.Repeat([]int{50, 20_000, 0, 3000}, batches)...)

	var wg sync.WaitGroup
	appended := make(chan struct{})
	errs := make([]error, followers)
	for i := range errs {
		wg.Go(func() {
			pos := start
			for range appended {
				if errs[i] == nil {
					pos, errs[i] = s.follow(pos)
				}
			}
		})
	}
	var err error
	for pos := start; pos < s.next() && err == nil; pos += batch {
		err = s.store(pos, pos+batch)
		if err == nil && pos == start+batches/2*batch {
			err = s.trim(start)
		}
		appended <- struct{}{}
	}
	close(appended)
	wg.Wait()
	if err := errors.Join(append(errs, err)...); err != nil {
		return err
	}
	return s.verify()
}

// follow syncs, reads from pos to the end, and returns where that was.
func (s *suite) follow(pos uint64) (uint64, error) {
	if err := s.sync(); err != nil {
		return 0, err
	}
	_, next := s.storage.Bounds()
	if next < pos {
		return 0, fmt.Errorf("the end of the log went back from %d to %d", pos, next)
	}
	return next, s.scan(pos, next, nil)
}
