package store

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// The log of the pool carries a node's transactions over an orderly restart. Each save writes some records of package
// pool, and then a seal, which is a record with their number. Only a seal at the very end of the log is valid, so a
// save that was cut short is ignored.

// withLog opens a log that is seldom needed, for one use.
func (s *Store) withLog(name string, use func(*log) error) error {
	l := &log{name: name}
	err := l.open(s.disk)
	if err == nil {
		err = use(l)
	}
	return errors.Join(err, l.close())
}

// SavePool returns once some records are durable, for the next run to take.
func (s *Store) SavePool(records [][]byte) error {
	if len(records) == 0 {
		return nil
	}
	return s.withLog("pool", func(l *log) error { return saveSealed(l, records) })
}

func saveSealed(l *log, records [][]byte) error {
	seal := codec.Begin(format.KindPoolSeal, 0)
	seal.U64(uint64(len(records)))
	start, err := l.append(append(records, seal)...)
	if err != nil {
		return err
	}
	return l.trim(start)
}

// TakePool returns the records that the last run has saved, and removes them from the log. If they stayed, a later
// crash would bring back transactions that are in blocks by then.
func (s *Store) TakePool() (records [][]byte, err error) {
	err = s.withLog("pool", func(l *log) error {
		records, err = readSealed(l)
		if err != nil || len(records) == 0 {
			return err
		}
		return saveSealed(l, nil)
	})
	return records, err
}

func readSealed(l *log) ([][]byte, error) {
	if l.start() == l.end() {
		return nil, nil
	}
	sealAt := l.end() - 1
	seal, err := l.read(sealAt)
	if err != nil {
		return nil, err
	}
	r, kind := codec.Open(seal)
	if kind != format.KindPoolSeal {
		return nil, nil
	}
	count := Position(r.U64())
	if count > sealAt-l.start() {
		r.Fail(errors.New("it counts more records than there are"))
	}
	if err := r.Finish("record"); err != nil {
		return nil, l.damaged(sealAt, err)
	}
	var records [][]byte
	for at := sealAt - count; at < sealAt; at++ {
		record, err := l.read(at)
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	return records, nil
}
