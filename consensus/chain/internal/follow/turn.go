package follow

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A Delivery is a signed entry that is ready for the node.
type Delivery struct {
	*format.Entry
	// Path has the endings of the epochs on the way to a snapshot. They are held back until they have led to the
	// snapshot's header, or until they take tuning.PathBytes, since they may be a fork that was signed with the keys of
	// former validators.
	Path []*format.Header
}

// A turn is the reading of one supplier's feed.
type turn struct {
	*reading
	// began is the node's height at the start of the turn.
	began format.Height
	// endless is set if the query has no count.
	endless bool
	// snapshot is the height of the snapshot whose header the feed must lead to, or 0.
	snapshot  format.Height
	path      []*format.Header
	pathBytes int

	// delivery is set from when an entry is read until the node has dealt with it, and nothing more is read meanwhile.
	// taken is set once [Follower.Take] has returned that entry.
	delivery *Delivery
	taken    bool
}

// beginTurn gives the turn to the candidate that has waited longest.
func (f *Follower) beginTurn(p *Progress, candidates []Supplier) {
	s := f.rotation.next(candidates, p.Signed.Height)
	q := query(p, f.shown[s])
	if gap := f.backfill.gap(); gap > 0 && (q.Count == 0 || gap < q.Count) {
		q.Count = gap
	}
	f.turn = &turn{reading: f.reader.open(s, p.Signed, q), began: p.Signed.Height, endless: q.Count == 0}
	if p.Snapshot || p.SkipsHeaders {
		f.turn.snapshot = p.Applied
	}
	f.deadline = time.Time{}
}

// query returns what the node asks of a supplier that has shown a height.
func query(p *Progress, shown format.Height) format.Query {
	next := p.Signed.Height + 1
	switch {
	case p.Snapshot || p.SkipsHeaders:
		return format.Query{From: p.Applied, Count: 1, HeadersOnly: true}
	case p.lacksSignatures():
		last := min(max(shown, next), p.Applied)
		return format.Query{From: next, Count: uint64(last - p.Signed.Height), HeadersOnly: true}
	case p.Validating:
		return format.Query{From: next, Count: uint64(shown - p.Signed.Height)}
	}
	return format.Query{From: next}
}

func (f *Follower) endTurn() {
	f.reader.close(f.turn.reading)
	f.turn = nil
}

// readTurn reads up to the next delivery, and reports whether the feed has ended.
func (f *Follower) readTurn(now time.Time, p *Progress, wake *alarm.Alarm) bool {
	t := f.turn
	if t == nil || t.delivery != nil {
		return false
	}
	if t.overtaken(p) {
		t.end(nil)
	}
	f.readDelivery(now, t, wake)
	if !t.ended {
		return false
	}
	if t.err != nil || p.Signed.Height == t.began {
		delete(f.shown, t.supplier) // The supplier gets no turn until it is polled again.
	}
	f.complain(now, t.supplier, t.err)
	f.endTurn()
	return true
}

// overtaken reports whether the node has used up what has come of a peer's feed, and has got further in another way.
// The next reply would then bring only blocks that the node already has.
func (t *turn) overtaken(p *Progress) bool {
	return t.supplier.isPeer() && len(t.piece) == 0 && t.call == nil && t.cursor.From <= p.Signed.Height
}

func (f *Follower) readDelivery(now time.Time, t *turn, wake *alarm.Alarm) {
	for range tuning.EntriesPerStep {
		entry := f.reader.next(now, t.reading)
		if entry == nil {
			return
		}
		if !t.holdBack(entry) {
			t.delivery = &Delivery{Entry: entry, Path: t.path}
			t.path = nil
			t.pathBytes = 0
			return
		}
	}
	wake.Set(now)
}

// holdBack reports whether an entry is only on the way to a snapshot, and is not to be delivered yet. Such an entry is
// added to the path if it ends an epoch.
func (t *turn) holdBack(entry *format.Entry) bool {
	if entry.Height >= t.snapshot {
		return false
	}
	if entry.Next == nil {
		return true
	}
	t.path = append(t.path, entry.Header)
	t.pathBytes += len(entry.Encode())
	return t.pathBytes < tuning.PathBytes
}

// Take returns the next entry for a node that is at a place, or nil. The node calls [Follower.Resume] when it has dealt
// with the entry.
func (f *Follower) Take(signed format.Place) *Delivery {
	if entry := f.backfill.after(signed); entry != nil {
		return &Delivery{Entry: entry}
	}
	t := f.turn
	if t == nil || t.delivery == nil || t.taken {
		return nil
	}
	t.taken = true
	return t.delivery
}

// Resume lets the feed go on after the entry that was taken, unless its turn has ended meanwhile.
func (f *Follower) Resume() {
	t := f.turn
	if t == nil || !t.taken {
		return
	}
	// A follower that has become a validator stops reading an endless feed, and gets further blocks from its Core.
	if t.endless && t.delivery.Beyond.Epoch.Has(f.self) {
		t.end(nil)
	}
	t.delivery = nil
	t.taken = false
}
