package engine

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// records numbers what the engine writes, and spaces the marks. A mark is a record with all that
// a restart cannot learn from the records after it.
type records struct {
	next   wire.Position
	bytes  uint64     // of all records ever written
	origin wire.Index // the checkpoint that the log last skipped to
	// proposal is, during replay, the record before if it is one.
	proposal *wire.Proposal

	markSpacing int    // the least bytes between routine marks
	markAfter   uint64 // the value of bytes at which the next routine mark is due
	mustMark    bool   // something has changed that only a mark records
}

// resume continues at a mark, which is yet to be replayed.
func (l *records) resume(m *wire.Mark, position wire.Position) {
	l.next = position
	l.bytes = m.Bytes
	l.origin = m.Origin
	l.markAfter = m.Bytes + uint64(l.markSpacing+(tuning.MarkSpacing+1)*len(m.Encode()))
}

// count accounts for one record, written or replayed, and returns its position.
func (l *records) count(size int) wire.Position {
	l.next++
	l.bytes += uint64(size)
	return l.next - 1
}

func (l *records) write(out *Output, record wire.Record) wire.Position {
	data := record.Encode()
	out.Entries = append(out.Entries, Entry{Record: record, Bytes: data})
	return l.count(len(data))
}

func (l *records) markDue() bool { return l.mustMark || l.bytes >= l.markAfter }

func (e *Engine) markAndSync() {
	e.log.mustMark = true
	e.mark()
}

func (e *Engine) mark() {
	l := &e.log
	last := e.sequencer.Last()
	before := l.bytes
	open := append(e.graph.OpenPositions(), e.detached.Positions()...)
	slices.Sort(open)
	l.write(e.out, &wire.Mark{
		Fingerprint: e.config.Committee.Fingerprint(), Self: e.config.Self, Bytes: before,
		Index: last.Index, Leader: last.Leader, Commit: last.Position, Origin: l.origin,
		Ended: e.epoch.ended, Last: e.epoch.last,
		Open: open, Outbox: e.outbox.Unsettled(),
		Newest: e.witness.Headers(), Evidence: e.witness.Equivocations(),
	})
	l.markAfter = l.bytes + max(uint64(l.markSpacing), tuning.MarkSpacing*(l.bytes-before))
	e.out.Sync = e.out.Sync || l.mustMark
	l.mustMark = false
}
