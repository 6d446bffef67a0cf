package chain

import (
	"errors"
	"fmt"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// A position numbers the records of one log.
type position uint64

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
	return l.failed("syncing", storage.Sync()) // an earlier run may not have
}

func (l *log) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	storage := l.storage
	l.storage = nil
	return l.failed("closing", release(storage))
}

func (l *log) failed(doing string, err error) error {
	if err != nil {
		return fmt.Errorf("%s the log of %s: %w", doing, l.name, err)
	}
	return nil
}

func (l *log) damaged(at position, err error) error {
	if err != nil {
		return fmt.Errorf("record %d in the log of %s is unusable: %w", at, l.name, err)
	}
	return nil
}

func (l *log) bounds() (first, next position) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.storage == nil {
		return 0, 0
	}
	low, high := l.storage.Bounds()
	return position(low), position(high)
}

// append returns once the records are durable.
func (l *log) append(records ...[]byte) (position, error) {
	first, err := l.storage.Append(records...)
	if err != nil {
		return 0, l.failed("appending to", err)
	}
	return position(first), l.failed("syncing", l.storage.Sync())
}

func (l *log) trim(before position) error {
	if first, _ := l.bounds(); before <= first {
		return nil
	}
	return l.failed("trimming", l.storage.Trim(uint64(before)))
}

func (l *log) read(at position) ([]byte, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.storage == nil {
		return nil, consensus.ErrStopped
	}
	for record, err := range l.storage.Read(uint64(at)) {
		if first, _ := l.storage.Bounds(); err != nil && at < position(first) {
			return nil, consensus.ErrTrimmed
		}
		return record, l.failed("reading", err)
	}
	return nil, l.damaged(at, errors.New("it is missing"))
}

// search returns the first number from low and below high for which a rising predicate holds, or high.
func search[T ~uint64](low, high T, holds func(T) (bool, error)) (T, error) {
	for low < high {
		middle := low + (high-low)/2
		switch found, err := holds(middle); {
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
