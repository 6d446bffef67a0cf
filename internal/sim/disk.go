package sim

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// disk is a log that forgets part of what was not synced when it crashes. It
// shares records with the engine, which never modifies them.
type disk struct {
	first   uint64
	records [][]byte
	synced  uint64
}

func (d *disk) Bounds() (first, next uint64) { return d.first, d.first + uint64(len(d.records)) }

func (d *disk) Append(records ...[]byte) (uint64, error) {
	_, next := d.Bounds()
	d.records = append(d.records, records...)
	return next, nil
}

func (d *disk) Sync() error {
	_, d.synced = d.Bounds()
	return nil
}

func (d *disk) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		if first, next := d.Bounds(); from < first || from > next {
			yield(nil, fmt.Errorf("position %d is not from %d to %d", from, first, next))
			return
		}
		for _, record := range d.records[from-d.first:] {
			if !yield(record, nil) {
				return
			}
		}
	}
}

func (d *disk) Trim(before uint64) error {
	if before > d.synced {
		return fmt.Errorf("trimming to %d, beyond the synced %d", before, d.synced)
	}
	if before > d.first {
		d.records = d.records[before-d.first:]
		d.first = before
	}
	return nil
}

// crash keeps a random prefix of the unsynced records, and often none.
func (d *disk) crash(rng *rand.Rand) {
	keep := int(d.synced - d.first)
	if rng.IntN(2) == 0 {
		keep += rng.IntN(len(d.records) - keep + 1)
	}
	d.records = d.records[:keep]
}

func (d *disk) clone() *disk { return &disk{d.first, slices.Clone(d.records), d.synced} }

// twins returns the most blocks that have one round and author.
func (d *disk) twins() (most int) {
	counts := make(map[dag.Ref]int)
	for _, record := range d.records {
		if seat, isBlock := wire.SeatOf(record); isBlock {
			counts[seat]++
			most = max(most, counts[seat])
		}
	}
	return most
}

func (d *disk) bytes() (total int64) {
	for _, record := range d.records {
		total += int64(len(record))
	}
	return total
}
