package sim

import (
	"bytes"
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
	first    uint64
	records  []stored
	synced   uint64
	payloads payloads
}

// A stored record is its head, followed by its tail unless that is nil.
type stored struct {
	head []byte
	tail *[]byte
}

func (s stored) bytes() []byte {
	if s.tail == nil {
		return s.head
	}
	return slices.Concat(s.head, *s.tail)
}

// payloads has, by round and author, the end of a packed block that all disks share. Each
// node packs a block itself, and a copy of every transaction for each would not fit in memory.
type payloads map[dag.Ref]*[]byte

// note offers the payload of a block for sharing.
func (p payloads) note(b *dag.Block) {
	if b.TransactionCount() > 0 {
		p[dag.Ref{Round: b.Ref().Round, Author: b.Ref().Author}] = new(wire.Payload(b))
	}
}

func (p payloads) store(record []byte) stored {
	seat, _ := wire.SeatOf(record)
	tail := p[seat]
	if !wire.IsPackedBlock(record) || tail == nil || !bytes.HasSuffix(record, *tail) {
		return stored{head: record}
	}
	return stored{head: bytes.Clone(record[:len(record)-len(*tail)]), tail: tail}
}

func (d *disk) Bounds() (first, next uint64) { return d.first, d.first + uint64(len(d.records)) }

func (d *disk) Append(records ...[]byte) (uint64, error) {
	_, next := d.Bounds()
	for _, record := range records {
		d.records = append(d.records, d.payloads.store(record))
	}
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
			if !yield(record.bytes(), nil) {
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
		clear(d.records[:before-d.first]) // frees them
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

func (d *disk) clone() *disk { return &disk{d.first, slices.Clone(d.records), d.synced, d.payloads} }

// twins returns the most blocks that have one round and author.
func (d *disk) twins() (most int) {
	counts := make(map[dag.Ref]int)
	for _, record := range d.records {
		if seat, isBlock := wire.SeatOf(record.head); isBlock {
			counts[seat]++
			most = max(most, counts[seat])
		}
	}
	return most
}

func (d *disk) bytes() (total int64) {
	for _, record := range d.records {
		total += int64(len(record.head))
		if record.tail != nil {
			total += int64(len(*record.tail))
		}
	}
	return total
}
