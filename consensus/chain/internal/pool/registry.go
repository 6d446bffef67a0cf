package pool

import (
	"cmp"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A registry has all entries, in the order in which they came, and by id.
type registry struct {
	oldest, youngest *Entry
	byID             map[crypto.Digest]twins
	// added counts all that ever came, and count those that are there. elsewhere counts those that are offered or away.
	added            uint64
	count, elsewhere int
}

// twins are the entries that have one id.
type twins struct{ first, last *Entry }

func (r *registry) add(e *Entry) {
	r.added++
	r.count++
	e.number = r.added

	e.older = r.youngest
	if e.older == nil {
		r.oldest = e
	} else {
		e.older.younger = e
	}
	r.youngest = e

	t := r.byID[e.ID]
	e.olderTwin = t.last
	if e.olderTwin == nil {
		t.first = e
	} else {
		e.olderTwin.youngerTwin = e
	}
	t.last = e
	r.byID[e.ID] = t
}

func (r *registry) remove(e *Entry) {
	r.count--
	if e.older == nil {
		r.oldest = e.younger
	} else {
		e.older.younger = e.younger
	}
	if e.younger == nil {
		r.youngest = e.older
	} else {
		e.younger.older = e.older
	}
	r.removeTwin(e)
	e.older, e.younger = nil, nil
	e.olderTwin, e.youngerTwin = nil, nil
}

func (r *registry) removeTwin(e *Entry) {
	if e.olderTwin == nil && e.youngerTwin == nil {
		delete(r.byID, e.ID)
		return
	}
	t := r.byID[e.ID]
	if e.olderTwin == nil {
		t.first = e.youngerTwin
	} else {
		e.olderTwin.youngerTwin = e.youngerTwin
	}
	if e.youngerTwin == nil {
		t.last = e.olderTwin
	} else {
		e.youngerTwin.olderTwin = e.olderTwin
	}
	r.byID[e.ID] = t
}

// all yields the entries, oldest first. The loop may remove the one that it has.
func (r *registry) all() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for e := r.oldest; e != nil; {
			next := e.younger
			if !yield(e) {
				return
			}
			e = next
		}
	}
}

// withID is all, for the entries that have an id.
func (r *registry) withID(id crypto.Digest) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for e := r.byID[id].first; e != nil; {
			next := e.youngerTwin
			if !yield(e) {
				return
			}
			e = next
		}
	}
}

// dropped remembers why the last transactions were dropped.
type dropped struct {
	reasons map[crypto.Digest]string
	// ids are those of the reasons, oldest first. One that was dropped twice is forgotten early.
	ids []crypto.Digest
}

func (d *dropped) add(id crypto.Digest, reason error) {
	if d.reasons == nil {
		d.reasons = make(map[crypto.Digest]string)
	}
	if len(d.ids) == tuning.RememberedDrops {
		delete(d.reasons, d.ids[0])
		d.ids = d.ids[1:]
	}
	d.ids = append(d.ids, id)
	d.reasons[id] = cmp.Or(fmt.Sprintf("%.*s", tuning.ReasonLength, reason.Error()), "the application gave no reason")
}
