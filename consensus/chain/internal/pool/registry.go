package pool

import (
	"cmp"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A registry has all entries, both in the order of their arrival and by id.
type registry struct {
	oldest, youngest *Entry
	byID             map[crypto.Digest]copies
	// added counts all entries that were ever added, and count is the number of entries that the registry has now.
	// elsewhere counts the entries that are forwarding or away.
	added            uint64
	count, elsewhere int
}

// copies has the oldest and the youngest of the entries with one id, which are linked as a list.
type copies struct{ first, last *Entry }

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
	e.olderCopy = t.last
	if e.olderCopy == nil {
		t.first = e
	} else {
		e.olderCopy.youngerCopy = e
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
	r.removeCopy(e)
	e.older, e.younger = nil, nil
	e.olderCopy, e.youngerCopy = nil, nil
}

func (r *registry) removeCopy(e *Entry) {
	if e.olderCopy == nil && e.youngerCopy == nil {
		delete(r.byID, e.ID)
		return
	}
	t := r.byID[e.ID]
	if e.olderCopy == nil {
		t.first = e.youngerCopy
	} else {
		e.olderCopy.youngerCopy = e.youngerCopy
	}
	if e.youngerCopy == nil {
		t.last = e.olderCopy
	} else {
		e.youngerCopy.olderCopy = e.olderCopy
	}
	r.byID[e.ID] = t
}

// all yields the entries, oldest first. The loop may remove the entry that it was just given.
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

// withID is like [registry.all], but yields only the entries with the given id.
func (r *registry) withID(id crypto.Digest) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for e := r.byID[id].first; e != nil; {
			next := e.youngerCopy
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
	// ids are the keys of reasons, oldest first. A transaction that was dropped twice is listed twice, and is forgotten
	// when its first listing expires.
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
