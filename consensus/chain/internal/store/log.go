package store

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// A Position numbers the records of one log.
type Position uint64

// A log is a storage that may be read while it is being closed.
type log struct {
	name    string
	mu      sync.RWMutex
	storage consensus.Storage // nil unless open
}

func (l *log) open(disk Disk) error {
	storage, err := disk.Open(l.name)
	if err != nil {
		return l.failed("opening", err)
	}
	l.storage = storage
	// An earlier run may have left records that it never synced.
	return l.failed("syncing", storage.Sync())
}

func (l *log) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	closer, closable := l.storage.(io.Closer)
	l.storage = nil
	if !closable {
		return nil
	}
	return l.failed("closing", closer.Close())
}

// failed adds the name of the log to an error of the storage. It returns nil if err is nil.
func (l *log) failed(doing string, err error) error {
	if err != nil {
		return fmt.Errorf("%s the log of %s: %w", doing, l.name, err)
	}
	return nil
}

// damaged adds to an error the record that it is about. It returns nil if err is nil.
func (l *log) damaged(at Position, err error) error {
	if err != nil {
		return fmt.Errorf("record %d in the log of %s is unusable: %w", at, l.name, err)
	}
	return nil
}

// start returns the position of the first record that is kept.
func (l *log) start() Position {
	first, _ := l.bounds()
	return Position(first)
}

// end returns the position of the next record to be appended.
func (l *log) end() Position {
	_, next := l.bounds()
	return Position(next)
}

func (l *log) bounds() (first, next uint64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.storage == nil {
		return 0, 0
	}
	return l.storage.Bounds()
}

// append returns once the records are durable.
func (l *log) append(records ...[]byte) (Position, error) {
	first, err := l.storage.Append(records...)
	if err != nil {
		return 0, l.failed("appending to", err)
	}
	return Position(first), l.failed("syncing", l.storage.Sync())
}

// write appends records, which can be read at once. They are durable after [log.sync].
func (l *log) write(records ...[]byte) error {
	_, err := l.storage.Append(records...)
	return l.failed("appending to", err)
}

func (l *log) sync() error { return l.failed("syncing", l.storage.Sync()) }

func (l *log) trim(before Position) error {
	if before <= l.start() {
		return nil
	}
	return l.failed("trimming", l.storage.Trim(uint64(before)))
}

func (l *log) read(at Position) ([]byte, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.storage == nil {
		return nil, consensus.ErrStopped
	}
	for record, err := range l.storage.Read(uint64(at)) {
		if err == nil {
			return record, nil
		}
		if first, _ := l.storage.Bounds(); at < Position(first) {
			return nil, consensus.ErrTrimmed
		}
		return nil, l.failed("reading", err)
	}
	return nil, l.damaged(at, errors.New("it is missing"))
}

// search returns the first number from low up to before high for which a predicate holds, or high if there is none.
// Once the predicate holds for a number, it must hold for all greater numbers.
func search[T ~uint64](low, high T, holds func(T) (bool, error)) (T, error) {
	for low < high {
		middle := low + (high-low)/2
		found, err := holds(middle)
		switch {
		case err != nil:
			return 0, err
		case found:
			high = middle
		default:
			low = middle + 1
		}
	}
	return low, nil
}
