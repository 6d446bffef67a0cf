package sim

import (
	"testing"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Well-formed messages with wild fields, and blocks on tangled, withheld histories.
func TestWildMessagesDoNoHarm(t *testing.T) {
	t.Parallel()
	for seed := range testsize.Pick[uint64](1, 2) {
		s := beset(11, Strategy{"wild", func(n *node, _ *attack) {
			s := newSpy(n)
			var made []*dag.Block
			wild := func() uint64 { return s.rng.Uint64() >> s.rng.IntN(65) }
			some := func() (bs []*dag.Block) {
				for i := s.rng.IntN(6); i > 0 && len(made) > 0; i-- {
					bs = append(bs, made[len(made)-1-s.rng.IntN(min(len(made), 40))])
				}
				return bs
			}
			s.mute(func(p packet) {
				var id wire.RequestID
				switch m := p.message.(type) {
				case wire.ListRequest:
					id = m.ID
				case wire.Fetch, wire.ReadRequest:
					s.post(p.from, wire.Bundle{Blocks: some()})
					return
				default:
					return
				}
				l := wire.Listing{ID: id, Sequel: wire.Sequel(1 + s.rng.IntN(3))}
				for _, b := range some() {
					l.Items = append(l.Items, wire.Item{Ref: b.Ref(), Size: int(wild() % (4 << 20))},
						wire.Item{Ref: s.invent(s.top+dag.Round(s.rng.IntN(3)), s.anyone())})
				}
				if s.chance(0.5) {
					s.post(p.from, l)
				} else {
					s.post(p.from, wire.Bundle{Blocks: some()})
				}
			})
			s.repeat(5*ms, func() {
				to := s.targets()[s.rng.IntN(9)]
				r := s.next() - dag.Round(s.rng.IntN(int(min(s.top, 12))+1))
				links := []dag.Ref(nil)
				seen := map[dag.Author]bool{}
				for _, b := range some() {
					if ref := b.Ref(); ref.Round < r && (r-ref.Round)%s.cast.Overlap() == 0 && !seen[ref.Author] {
						links = append(links, ref)
						seen[ref.Author] = true
					}
				}
				if s.quorate(s.cast.PreviousRound(r)) {
					made = append(made, s.block(dag.Author(9+s.rng.IntN(2)), r, 0, links...))
				}
				s.show([]dag.Author{to}, some()...)
				ref := s.invent(dag.Round(wild()>>2), s.anyone())
				switch s.rng.IntN(8) {
				case 0:
					s.post(to, wire.Status{
						Fingerprint: s.cast.Fingerprint(), Nonce: wire.Nonce(wild()), Echo: s.nonces[to], Ask: true,
						Index: wire.Index(wild()), Round: dag.Round(wild()), Accepted: dag.Round(wild()), Badge: -wire.Badge(wild()),
					})
				case 1:
					s.post(to, wire.Report{
						Offers:   []dag.Ref{ref},
						Holds:    []dag.Ref{ref},
						Suspects: []wire.Suspicion{{Author: s.anyone(), Offence: wire.Offence(wild())}},
					})
				case 2:
					s.post(to, wire.Fetch{Refs: []dag.Ref{{Round: dag.Round(wild()), Author: dag.Author(wild())}, ref}})
				case 3:
					s.post(to, wire.ReadRequest{Positions: []wire.Position{0, wire.Position(wild())}})
				}
			})
		}}, 4*time.Second)
		s.Seed = seed
		s.Params.Depth = []dag.Round{0, 10}[seed%2]
		s.MayStarve = true
		mustRun(t, s)
	}
}
