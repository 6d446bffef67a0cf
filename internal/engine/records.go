package engine

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// records numbers the records that the engine writes to the log, and decides when to write a mark. A mark is a
// record from which a restart can begin: it has all that cannot be learned from the records after it.
type records struct {
	packer *wire.Packer
	next   wire.Position
	bytes  uint64     // of all records ever written, as they are stored
	origin wire.Index // the checkpoint that the log last skipped to
	// proposal is, during replay, the previous record if that was a wire.Proposal. Otherwise it is nil.
	proposal *wire.Proposal

	// The distance between routine marks counts each record at its full size, and not as it is stored, because the
	// full size is what it costs to replay or list the record.
	markSpacing int
	untilMark   int
	mustMark    bool // something has changed that only a mark records
}

// resume continues at a mark, which is yet to be replayed.
func (l *records) resume(m *wire.Mark, position wire.Position) {
	l.next = position
	l.bytes = m.Bytes
	l.origin = m.Origin
}

// count accounts for one record, written or replayed, and returns its position.
func (l *records) count(record wire.Record, stored int) wire.Position {
	switch r := record.(type) {
	case *wire.Mark:
		l.untilMark = max(l.markSpacing, tuning.MarkSpacing*stored)
	case wire.Block:
		l.untilMark = max(l.untilMark-len(r.Bytes()), 0)
	case *wire.Commit:
		l.untilMark = max(l.untilMark-stored-len(r.ScheduleState), 0)
	default:
		l.untilMark = max(l.untilMark-stored, 0)
	}
	l.next++
	l.bytes += uint64(stored)
	return l.next - 1
}

func (l *records) write(out *Output, record wire.Record) wire.Position {
	entry := Entry{Record: record}
	entry.Bytes, entry.Tail = l.packer.Pack(l.next, record)
	out.Entries = append(out.Entries, entry)
	return l.count(record, entry.Size())
}

func (l *records) markDue() bool { return l.mustMark || l.untilMark == 0 }

func (e *Engine) markAndSync() {
	e.log.mustMark = true
	e.mark()
}

func (e *Engine) mark() {
	l := &e.log
	last := e.sequencer.Last()
	open := append(e.graph.OpenPositions(), e.detached.Positions()...)
	slices.Sort(open)
	l.write(e.out, &wire.Mark{
		Fingerprint: e.config.Committee.Fingerprint(), Self: e.config.Self, Bytes: l.bytes,
		Index: last.Index, Leader: last.Leader, Commit: last.Position, Origin: l.origin,
		Ended: e.epoch.ended, Last: e.epoch.last,
		Open: open, Outbox: e.outbox.Unsettled(),
		Newest: e.witness.Headers(), Evidence: e.witness.Equivocations(),
	})
	e.out.Sync = e.out.Sync || l.mustMark
	l.mustMark = false
}
