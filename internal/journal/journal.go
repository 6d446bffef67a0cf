// Package journal keeps an engine's records in a Storage, and reads them back for
// a restart, for the application and for peers. It starts no goroutine, so the
// simulator uses it as consensus.Core does.
package journal

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"sync"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// ErrTrimmed means that the log no longer has, or never had, what was asked for.
// Every other error from a read means that the storage has failed or is damaged.
var ErrTrimmed = errors.New("the log does not reach back that far")

// Storage is consensus.Storage.
type Storage interface {
	Bounds() (first, next uint64)
	Append(records ...[]byte) (first uint64, err error)
	Sync() error
	Read(from uint64) iter.Seq2[[]byte, error]
	Trim(before uint64) error
}

// A Journal wraps a Storage, and keeps its newest records decoded in memory. It is safe for concurrent use.
type Journal struct {
	committee  *dag.Committee
	storage    Storage
	cacheBytes int

	// writing is a lock that is held across the storage's Append and Trim. It is a channel and not a mutex, so that a
	// test's virtual time passes while a goroutine waits for a slow storage.
	writing chan struct{}

	// firstCommit caches the result of First, and is valid as long as the storage starts at firstFrom.
	firstFrom   wire.Position
	firstCommit wire.Index

	mu sync.Mutex
	// recent holds the records from position base on: all that are not yet written, and as many of the written records
	// as fit in cacheBytes.
	recent                 []engine.Entry
	base, written          wire.Position
	recentBytes, unwritten int
}

// New returns the journal of a validator of c.
func New(c *dag.Committee, storage Storage, cacheBytes int) *Journal {
	_, next := storage.Bounds()
	return &Journal{
		committee: c, storage: storage, cacheBytes: cacheBytes, writing: make(chan struct{}, 1),
		base: wire.Position(next), written: wire.Position(next),
	}
}

// weight estimates how much memory an entry takes, including its decoded form.
func weight(e engine.Entry) int {
	switch r := e.Record.(type) {
	case wire.Block:
		whole := blockWeight(len(r.Bytes()), len(r.Parents()))
		if wire.IsPackedBlock(e.Bytes) {
			return whole + len(e.Bytes)
		}
		return whole
	case *wire.Commit:
		return 2*len(e.Bytes) + len(r.ScheduleState) + 128
	}
	return 2*len(e.Bytes) + 128
}

func blockWeight(size, parents int) int { return size + 48*parents + 384 }

// CacheBytes returns how much memory a validator of c should give its newest records, so that few reads reach the
// storage. In a large committee that is enough for the blocks of all the rounds that a commit takes.
func CacheBytes(c *dag.Committee) int {
	const least, most, laps = 16 << 20, 256 << 20, 5
	n := int64(c.Size())
	empty := int64(blockWeight(tuning.MemberBytes*c.Size(), c.Size()))
	return int(min(max(laps*int64(c.Overlap())*n*empty, least), most))
}

// Add queues entries for the next Write. They can be read at once. It returns
// [Journal.Unwritten].
func (j *Journal) Add(entries []engine.Entry) (unwritten int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.recent = append(j.recent, entries...)
	for _, e := range entries {
		j.recentBytes += weight(e)
		j.unwritten += weight(e)
	}
	return j.unwritten
}

// Unwritten returns the memory taken by entries that await Write.
func (j *Journal) Unwritten() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.unwritten
}

// Write appends the queued entries to the storage, and returns the end of the log.
// Syncing is left to the caller.
func (j *Journal) Write() (wire.Position, error) {
	j.writing <- struct{}{}
	defer func() { <-j.writing }()
	j.mu.Lock()
	from := j.written
	entries := j.recent[j.written-j.base:]
	j.mu.Unlock()
	if len(entries) == 0 {
		return from, nil
	}
	size := 0
	for _, e := range entries {
		size += weight(e)
	}
	first, err := j.storage.Append(stored(entries)...)
	if err != nil {
		return 0, fmt.Errorf("appending to the log: %w", err)
	}
	if wire.Position(first) != from {
		return 0, fmt.Errorf("the storage appended at position %d, not %d: does something else write to it?", first, from)
	}

	j.mu.Lock()
	defer j.mu.Unlock()
	j.written = from + wire.Position(len(entries))
	j.unwritten -= size
	for j.recentBytes > j.cacheBytes && j.base < j.written {
		j.recentBytes -= weight(j.recent[0])
		j.recent[0] = engine.Entry{} // This lets the garbage collector free the entry.
		j.recent = j.recent[1:]
		j.base++
	}
	return j.written, nil
}

// stored returns the bytes to store for some entries.
func stored(entries []engine.Entry) [][]byte {
	records := make([][]byte, len(entries))
	for i, e := range entries {
		records[i] = e.Bytes
		if len(e.Tail) > 0 {
			records[i] = bytes.Join([][]byte{e.Bytes, e.Tail}, nil)
		}
	}
	return records
}

func (j *Journal) first() wire.Position {
	first, _ := j.storage.Bounds()
	return wire.Position(first)
}

// cached returns the entry at a position, or a zero entry if it is not in memory. It also returns the first position
// that is in memory.
func (j *Journal) cached(position wire.Position) (e engine.Entry, base wire.Position) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if position >= j.base && position-j.base < wire.Position(len(j.recent)) {
		e = j.recent[position-j.base]
	}
	return e, j.base
}

// A visitor is given one entry of the log, and reports whether it wants the next entry.
type visitor func(at wire.Position, e engine.Entry) (more bool, err error)

// scan visits the entries from position from up to end, until visit returns false
// or an error. A block read from the storage is left for a [reader] to decode, with a nil Record.
func (j *Journal) scan(from, end wire.Position, visit visitor) error {
	for more := true; more && from < end; {
		var err error
		switch e, base := j.cached(from); {
		case e.Bytes != nil:
			more, err = visit(from, e)
			from++
		case from < base:
			more, err = j.scanStorage(from, min(end, base), visit)
			from = min(end, base)
		default:
			err = damaged(from, errors.New("it is beyond the end of the log"))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *Journal) scanStorage(at, end wire.Position, visit visitor) (more bool, err error) {
	for data, readErr := range j.storage.Read(uint64(at)) {
		err = readErr
		if err != nil {
			break
		}
		e := engine.Entry{Bytes: data}
		if !wire.IsBlock(data) {
			e.Record, err = wire.DecodeRecord(j.committee, data)
			if err != nil {
				return false, damaged(at, err)
			}
		}
		more, err = visit(at, e)
		if !more || err != nil || at+1 == end {
			return more, err
		}
		at++
	}
	switch {
	case at < j.first():
		return false, ErrTrimmed
	case err != nil:
		return false, fmt.Errorf("reading the log: %w", err)
	}
	return false, damaged(at, errors.New("the storage ends before it"))
}

func damaged(at wire.Position, err error) error {
	return fmt.Errorf("record %d of the log is unusable: %w", at, err)
}

// entry returns the entry at one position. As with scan, a block that is read from the storage is not decoded.
func (j *Journal) entry(at wire.Position) (found engine.Entry, err error) {
	if at+1 == 0 {
		return found, damaged(at, errors.New("it is beyond the end of the log"))
	}
	err = j.scan(at, at+1, func(_ wire.Position, e engine.Entry) (bool, error) {
		found = e
		return false, nil
	})
	return found, err
}
