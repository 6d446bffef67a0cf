package store

// This file writes receipts. The log of receipts has each block as it was put: its receipts in small records, called
// chunks, and then a record with its header, called the closing. The index leads from a transaction's id to its chunks,
// and from a height to its closings. The index is a log-structured merge tree with one log for each level:
//
//	receipts   chunk chunk closing closing chunk closing ...... chunk closing chunk closing
//	           \___________________________/\__________/\_____/\_____/\_____/\____________/
//	index-1                 run                 run        |      |      |          |
//	index-0                                               run    run    run         |
//	memory                                                                         tail
//
// The tail has the entries of the newest records, unsorted, and is rebuilt from those records at each start. When the
// tail is full it is sorted, and becomes a run of level 0. When a level has enough runs, they are merged into one run
// of the next level, a few pages at a time.
//
// Nothing is ever changed or taken out of a run. So an entry may lead to a block that was cut short, replaced or
// trimmed, and a reader checks each entry against the newest closing of its height.
//
// These rules make any crash harmless:
//   - A block counts once its closing is there, and a run once its last page is.
//   - Records are durable before a run that leads to them is written.
//   - A run is durable before those from which it was merged are trimmed.
//
// The tail has fewer than 1,200 records, or 120,000 entries. With the buffers for sorting and writing
// that is about 10 MB at most, and nothing until it is needed. A merge or a lookup holds one page of each run.

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// sizes are the constants of package tuning with the same names, which tests shrink.
type sizes struct {
	chunkBytes, batchRecords, pageEntries, mergeRuns int
	runRecords, syncPages, trimPages                 Position
}

func tunedSizes() sizes {
	return sizes{
		chunkBytes:   tuning.ChunkBytes,
		batchRecords: tuning.BatchRecords,
		pageEntries:  tuning.PageEntries,
		mergeRuns:    tuning.MergeRuns,
		runRecords:   tuning.RunRecords,
		syncPages:    tuning.SyncPages,
		trimPages:    tuning.TrimPages,
	}
}

// An archive is the log of receipts and its index. Readers use only log and view.
type archive struct {
	log *log
	// view is nil unless the archive is open.
	view atomic.Pointer[view]

	sizes sizes
	index index
	// highest is the greatest height that was ever put, and lowest is the least height that readers are shown.
	highest, lowest format.Height
	// needed is the position of the first record that no trim has given up.
	needed Position
	// neededUntil is a height below which no trim can give up the record at needed. Such a trim returns without reading
	// the log.
	neededUntil format.Height
	// untended counts the records that were added since the last call of [archive.tend].
	untended Position
	unsynced bool
	// buffer saves an allocation for each record.
	buffer codec.Writer
}

func newArchive(disk Disk, sizes sizes) *archive {
	return &archive{log: &log{name: "receipts"}, sizes: sizes, index: index{disk: disk, sizes: sizes, pageWriter: pageWriter{sizes: sizes}}}
}

func (a *archive) open() error {
	if err := a.log.open(a.index.disk); err != nil {
		return err
	}
	start := a.log.start()
	end := a.log.end()
	if err := a.index.open(start, end); err != nil {
		return err
	}
	a.needed = start
	if start < end {
		last, err := readReceiptRecord(a.log, end-1)
		if err != nil {
			return err
		}
		a.highest = last.highest
	}
	if err := a.replay(end); err != nil {
		return err
	}
	a.publish()
	return nil
}

// replay gives the index the records that are in no run.
func (a *archive) replay(end Position) error {
	for at := a.index.tail.end; at < end; at++ {
		s, err := readReceiptRecord(a.log, at)
		if err != nil {
			return err
		}
		if err := a.enter(s); err != nil {
			return err
		}
	}
	return nil
}

func (a *archive) close() error {
	a.view.Store(nil)
	return errors.Join(a.index.close(), a.log.close())
}

// publish shows readers the index as it is now.
func (a *archive) publish() {
	a.view.Store(&view{lowest: a.lowest, tail: a.index.tail, runs: a.index.runs()})
}

func (a *archive) put(h *format.Header, list format.Receipts) error {
	a.highest = max(a.highest, h.Height)
	a.lowest = min(a.lowest, h.Height)
	records, err := cut(h, list, a.sizes.chunkBytes)
	if err != nil {
		return fmt.Errorf("storing the receipts of block %d: %w", h.Height, err)
	}
	for batch := range slices.Chunk(records, a.sizes.batchRecords) {
		if err := a.write(batch); err != nil {
			return err
		}
		if err := a.enter(batch...); err != nil {
			return err
		}
	}
	a.publish()
	return nil
}

func (a *archive) write(batch []receiptRecord) error {
	a.buffer = a.buffer[:0]
	records := make([][]byte, len(batch))
	for i, s := range batch {
		s.highest = a.highest
		start := len(a.buffer)
		s.write(&a.buffer)
		records[i] = a.buffer[start:]
	}
	a.unsynced = true
	return a.log.write(records...)
}

// enter gives the index the next records of the log, and tends the index if that is overdue. So however much is put,
// the tail is bounded, and so is the work that is left for one call of tend.
func (a *archive) enter(records ...receiptRecord) error {
	for _, s := range records {
		a.index.tail.add(s)
		a.untended++
	}
	if a.untended < a.sizes.runRecords {
		return nil
	}
	return a.tend()
}

func (a *archive) sync() error {
	if !a.unsynced {
		return nil
	}
	if err := a.log.sync(); err != nil {
		return err
	}
	a.unsynced = false
	return nil
}

// tend maintains the index: it turns a full tail into a run, and advances the merges in proportion to the untended
// records.
func (a *archive) tend() error {
	if a.untended == 0 {
		return nil
	}
	if a.index.full() {
		if err := a.sync(); err != nil {
			return err
		}
		if err := a.index.flush(); err != nil {
			return err
		}
	}
	if err := a.index.merge(tuning.MergePace * a.untended); err != nil {
		return err
	}
	a.untended = 0
	// The new view is published before pages are freed, so that a reader who meets a freed page can retry with a newer
	// view.
	a.publish()
	return a.index.free(a.sizes.trimPages)
}

// trim gives up the records that were written before any height above the given one.
func (a *archive) trim(height format.Height) error {
	// Runs keep the entries of trimmed blocks for a long time, and one id may have millions of them. Readers therefore
	// start above the trimmed heights.
	if height >= a.lowest {
		a.lowest = height + 1
		a.publish()
	}
	if height < a.neededUntil {
		return nil
	}
	needed, err := search(a.needed, a.log.end(), func(at Position) (bool, error) {
		s, err := readReceiptRecord(a.log, at)
		if s.highest > height {
			a.neededUntil = s.highest
		}
		return s.highest > height, err
	})
	if err != nil || needed == a.needed {
		return err
	}
	a.needed = needed
	before := a.log.start()
	if err := a.log.trim(needed); err != nil {
		return err
	}
	start := a.log.start()
	a.index.drop(start)
	a.publish()
	// A record has less than a page of entries, so freeing a page for each trimmed record lets a large trim free its
	// share of the index at once.
	return a.index.free(start - before)
}
