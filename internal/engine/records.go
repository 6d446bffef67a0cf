package engine

import "github.com/odontoceti-bft/odontoceti/internal/wire"

// records numbers what the engine writes, and spaces the marks.
type records struct {
	next      wire.Position
	bytes     uint64 // of all records ever written
	markAfter uint64 // the value of bytes at which the next routine mark is due
}

// markCost is how many times larger than a mark the log between marks is at least.
const markCost = 8

// pass accounts for one record, written or replayed.
func (l *records) pass(size int) wire.Position {
	l.next++
	l.bytes += uint64(size)
	return l.next - 1
}

func (l *records) write(out *Output, record wire.Record) wire.Position {
	data := record.Encode()
	out.Entries = append(out.Entries, Entry{record, data})
	return l.pass(len(data))
}

func (l *records) writeMark(out *Output, m *wire.Mark, spacing int) {
	m.Bytes = l.bytes
	l.write(out, m)
	l.markAfter = l.bytes + max(uint64(spacing), markCost*(l.bytes-m.Bytes))
}

func (l *records) markDue() bool { return l.bytes >= l.markAfter }
