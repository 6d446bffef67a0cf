package chainsim

import (
	"errors"
	"iter"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An audience is the light clients of one level of trust. Each verifies as chain.Verifier does.
type audience struct {
	world  *World
	strong bool
	// places has how far the client of each host has come.
	places []format.Place
	// believed has the headers that any client has accepted, and their ancestors.
	believed map[format.Height]crypto.Digest
	// disagrees is set once two of those cannot be in one chain.
	disagrees bool
}

func newAudience(w *World, strong bool) *audience {
	a := &audience{world: w, strong: strong, believed: make(map[format.Height]crypto.Digest)}
	for range w.hosts {
		a.places = append(a.places, w.rules.Start())
	}
	return a
}

// poll has the client of each host, faulty or not, ask for the newest header or for the next ones.
func (a *audience) poll() {
	for i, h := range a.world.hosts {
		after := a.places[i]
		q := format.Query{Trusted: after.Height, Count: 1, HeadersOnly: true, Strong: a.strong}
		if a.world.random.IntN(4) == 0 {
			q.From = after.Height + 1
			q.Count = 0
		}
		a.places[i] = a.accept(after, h.history(after, q))
	}
}

// hearForgers gives clients the feeds that the faulty can make up: each header with all the signatures
// that they have for it, both alone and after each header of the height before, of whichever branch.
func (a *audience) hearForgers(archive *archive) {
	// starts has the places at which clients have entered an epoch, by its origin.
	starts := map[crypto.Digest]format.Place{a.world.rules.ID: a.world.rules.Start()}
	for _, x := range archive.all {
		start, reached := starts[x.header.Origin]
		if !reached {
			continue
		}
		place := a.accept(start, forged(start, x))
		if place.Epoch != start.Epoch {
			starts[place.Digest] = place
		}
		for _, before := range archive.all {
			if a.strong && place.Height > start.Height && before.header.Height+1 == x.header.Height && before != archive.parent(x) {
				a.accept(start, forged(start, before, x))
			}
		}
	}
}

// accept reads a feed up to its first error, and returns how far the client has come by it.
func (a *audience) accept(place format.Place, feed iter.Seq2[*format.Entry, error]) format.Place {
	gate := format.StrongFilter{Last: math.MaxUint64, Room: tuning.HeldBytes}
	for entry, err := range feed {
		accepted := []*format.Entry{entry}
		if err == nil && a.strong {
			accepted, err = gate.Take(entry)
		}
		if err != nil {
			break
		}
		for _, e := range accepted {
			a.believe(e.Digest())
			place = e.Beyond
		}
	}
	return place
}

func (a *audience) believe(header crypto.Digest) {
	archive := &a.world.plot.archive
	for x := archive.byDigest[header]; x != nil; x = archive.parent(x) {
		if earlier, found := a.believed[x.header.Height]; found {
			a.disagrees = a.disagrees || earlier != x.digest
			return
		}
		a.believed[x.header.Height] = x.digest
	}
}

// history is the [format.History] of a host, as far as it has come.
func (h *host) history(after format.Place, q format.Query) iter.Seq2[*format.Entry, error] {
	p := h.process
	if p == nil || p.state == nil {
		return verified(after, nil, errUnreachable)
	}
	cursor := format.FeedCursor{Query: q}
	if err := cursor.Begin(p.state.Contents.Newest(q)); err != nil {
		return verified(after, nil, err)
	}
	feed, err := p.store.Pieces(p.state.Contents, &cursor, math.MaxInt)
	if errors.Is(err, store.ErrFeedEnded) {
		err = nil
	}
	return verified(after, feed, err)
}

func forged(after format.Place, exhibits ...*exhibit) iter.Seq2[*format.Entry, error] {
	var feed []byte
	for _, x := range exhibits {
		feed = append(feed, format.Frame(x.signed(), false)...)
	}
	return verified(after, feed, nil)
}

// verified yields the entries of a feed of whole items, or the error of getting it.
func verified(after format.Place, feed []byte, err error) iter.Seq2[*format.Entry, error] {
	return func(yield func(*format.Entry, error) bool) {
		parser := format.NewFeedParser(after)
		for err == nil && len(feed) > 0 {
			field := feed[:parser.Need()]
			feed = feed[len(field):]
			var entry *format.Entry
			entry, err = parser.Take(field)
			if entry != nil && !yield(entry, nil) {
				return
			}
		}
		if err != nil {
			yield(nil, err)
		}
	}
}
