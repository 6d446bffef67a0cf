package wal

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"

	"github.com/odontoceti-bft/odontoceti/internal/vfs"
)

// maxLiveSegments bounds the files that a caller who never syncs keeps open.
const maxLiveSegments = 16

// A Log is a log in a directory of files, which are called segments. It comes from [Open]. It
// starts no goroutine, and does I/O only inside the methods that are called.
type Log struct {
	dir      vfs.Dir
	readOnly bool

	// writeMu is taken before mu. It is held while writing, never while syncing.
	writeMu sync.Mutex
	writer  writer

	// mu is never held while reading, writing or syncing.
	mu sync.Mutex
	// segments lists every segment, oldest first.
	segments []segmentID
	// live is the end of that list, open: the newest segment that has its
	// name, then those that wait for a sync to give them theirs.
	live    []*liveSegment
	cache   segmentCache // sealed segments that are open for reading
	spares  []string     // trimmed files that wait to be recycled
	next    uint64       // position of the next record
	synced  uint64       // records before this position are durable
	syncing bool
	idle    sync.Cond // broadcast when syncing becomes false
	err     error     // the first failure of a write or sync, or errClosed
	closed  bool
}

// A liveSegment is a segment whose index is still in memory.
type liveSegment struct {
	*segment
	index     []entry // guarded by Log.mu; only ever appended to
	syncedEnd int64   // guarded by Log.mu; where its durable frames end
	tempName  string  // the syncing goroutine's; empty once it has its own name
}

// Bounds returns the position of the oldest record, and the position that the
// next appended record will have.
func (l *Log) Bounds() (first, next uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.first(), l.next
}

func (l *Log) first() uint64 {
	if len(l.segments) == 0 {
		return 0
	}
	return l.segments[0].first
}

// Append adds records of up to 256 MiB each, and returns the position of the
// first. They can be read at once, and are durable after the next Sync. Append
// neither keeps nor modifies them. It does not wait for a Sync, unless sixteen
// segments have been filled without one.
func (l *Log) Append(records ...[]byte) (first uint64, err error) {
	first, err = l.writable()
	if err != nil {
		return 0, err
	}
	if err := checkAppend(records); err != nil {
		return 0, err
	}
	for len(records) > 0 {
		n, backlog, err := l.appendSome(records)
		if err == nil && backlog {
			err = l.Sync()
		}
		if err != nil {
			return 0, err
		}
		records = records[n:]
	}
	return first, nil
}

// writable returns the next position, or why the log cannot be changed.
func (l *Log) writable() (next uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil && l.readOnly {
		return 0, errReadOnly
	}
	return l.next, l.err
}

// appendSome writes the first n records, at least one, to a single segment.
// It reports whether too many segments now wait for a sync.
func (l *Log) appendSome(records [][]byte) (n int, backlog bool, err error) {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	if _, err := l.writable(); err != nil {
		return 0, false, err
	}
	n = l.writer.fit(records)
	if n == 0 {
		if err := l.rotate(); err != nil {
			return 0, false, l.fail("start a segment", err)
		}
		n = l.writer.fit(records)
	}

	l.mu.Lock()
	active := l.live[len(l.live)-1]
	index := active.index
	synced := active.syncedEnd
	l.mu.Unlock()

	index, err = l.writer.write(index, records[:n], synced)
	if err != nil {
		return 0, false, l.fail("append", err)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	active.index = index
	l.next += uint64(n)
	return n, len(l.live) > maxLiveSegments, nil
}

// rotate starts a segment, and leaves it to the next sync to seal the last one.
// The caller holds writeMu.
func (l *Log) rotate() error {
	l.mu.Lock()
	id := segmentID{sequence: l.writer.segment.sequence + 1, first: l.next}
	var spare string
	if n := len(l.spares); n > 0 {
		spare = l.spares[n-1]
		l.spares = l.spares[:n-1]
	}
	l.mu.Unlock()

	s, err := l.writer.start(id, spare)
	if err != nil {
		return err
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments = append(l.segments, id)
	l.live = append(l.live, s)
	return nil
}

// fail stops the log from changing, and returns the first error that did so.
// Trying again would not do: after a failed sync the kernel may have dropped
// the data, and report the next sync as a success.
func (l *Log) fail(op string, err error) error {
	// An open file remembers its first name, which the operator would not find.
	if e, ok := errors.AsType[*fs.PathError](err); ok && strings.HasSuffix(e.Path, tempSuffix) {
		e.Path = filepath.Dir(e.Path)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err = fmt.Errorf("wal: %s: %w", op, err)
	}
	return l.err
}

// Close syncs the log and releases its files and its lock, which it does even
// if it returns an error. Closing again does nothing. After Close, Append,
// Sync, Trim and Read report an error that wraps [io/fs.ErrClosed].
func (l *Log) Close() error {
	err := l.Sync()

	l.mu.Lock()
	if l.closed {
		l.mu.Unlock()
		return nil
	}
	l.closed = true
	l.err = errClosed
	for l.syncing {
		l.idle.Wait()
	}
	l.mu.Unlock()

	l.writeMu.Lock() // An Append may still be writing.
	defer l.writeMu.Unlock()
	l.mu.Lock()
	live := l.live
	cached := l.cache.dropBefore(l.next)
	spares := l.spares
	l.mu.Unlock()

	for _, s := range live {
		s.release()
	}
	releaseAll(cached)
	for _, name := range spares {
		err = errors.Join(err, l.dir.Remove(name))
	}
	return errors.Join(err, l.dir.Close())
}
