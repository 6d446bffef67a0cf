package wal

import (
	"iter"
	"sync"
)

// Memory is a log that keeps its records in memory, for tests. It keeps the same contract as [Log],
// and a Core that is given the same Memory again restarts from it. It starts no goroutine or timer,
// so it works under testing/synctest.
type Memory struct {
	mu      sync.Mutex
	first   uint64
	records []string
}

// NewMemory returns an empty log.
func NewMemory() *Memory { return &Memory{} }

// Bounds returns the position of the oldest record, and the position that the
// next appended record will have.
func (m *Memory) Bounds() (first, next uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.first, m.next()
}

func (m *Memory) next() uint64 { return m.first + uint64(len(m.records)) }

// Append adds copies of the records, and returns the position of the first.
func (m *Memory) Append(records ...[]byte) (first uint64, err error) {
	if err := checkAppend(records); err != nil {
		return 0, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	first = m.next()
	for _, r := range records {
		m.records = append(m.records, string(r))
	}
	return first, nil
}

// Sync does nothing.
func (m *Memory) Sync() error { return nil }

// Read is like [Log.Read].
func (m *Memory) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		first, end := m.Bounds()
		if err := checkRead(from, first, end); err != nil {
			yield(nil, err)
			return
		}
		for pos := from; pos < end; pos++ {
			record, err := m.record(pos)
			if more := yield(record, err); !more || err != nil {
				return
			}
		}
	}
}

func (m *Memory) record(pos uint64) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := checkRead(pos, m.first, m.next()); err != nil {
		return nil, err
	}
	return []byte(m.records[pos-m.first]), nil
}

// Trim drops the records before a position, which must not be past the end.
func (m *Memory) Trim(before uint64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := checkTrim(before, m.next()); err != nil {
		return err
	}
	if before > m.first {
		n := before - m.first
		clear(m.records[:n]) // or the array would keep them alive
		m.first = before
		m.records = m.records[n:]
	}
	return nil
}
