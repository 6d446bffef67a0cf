package sim

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// An Adversary is a Byzantine validator.
type Adversary struct {
	Author   dag.Author
	Strategy Strategy
}

// A Strategy arms a node, whose real engine supplies plausible behavior.
type Strategy struct {
	Name string
	arm  func(n *node, a *attack)
}

// An attack is hooks around a Byzantine node's engine. Each may be nil.
type attack struct {
	// draft edits a block before the engine signs it.
	draft func(*dag.Draft)
	// send takes over what the engine sends.
	send func(to dag.Author, p packet)
	// receive reports whether the engine gets a packet.
	receive func(p packet) bool
}

func (a Adversary) corrupt(w *world) {
	n := w.nodes[a.Author]
	n.attack = new(attack)
	a.Strategy.arm(n, n.attack)
}

// Strategies returns the strategies of [Random], whose seeds depend on this list. See
// also [Stalls].
func Strategies() []Strategy {
	return []Strategy{
		{"twins", twins}, {"equivocate", equivocate}, {"withhold", withhold}, {"blame", blame},
		{"cliffhanger", cliffhanger}, {"invalid", invalid}, {"phantom", phantom}, {"boast", boast},
		{"alternate", alternate}, {"flood", flood},
	}
}

func (n *node) post(to dag.Author, m wire.Message) { n.postBytes(to, m.Encode()) }

func (n *node) postBytes(to dag.Author, data []byte) {
	n.network.send(n, to, n.network.pack(n.author, data), 0)
}

// own returns the node's own block in p, or nil.
func (n *node) own(p packet) *dag.Block {
	if b, ok := p.message.(wire.Block); ok && b.Ref().Author == n.author {
		return b.Block
	}
	return nil
}

// forge signs an edited twin of b.
func (n *node) forge(b *dag.Block, edit func(*dag.Draft)) wire.Block {
	d := dag.Draft{
		Author: n.author, Round: b.Ref().Round, Time: dag.Time(n.rng.Uint64()), Parents: slices.Clone(b.Parents()),
	}
	edit(&d)
	twin := n.cast.Sign(d)
	n.network.signed[twin.Header()] = true
	return wire.Block{Block: twin}
}

// unlink drops random parents for as long as a quorum remains.
func (n *node) unlink(d *dag.Draft) {
	weigh := func(p dag.Ref) dag.Stake {
		if p.Round == n.cast.PreviousRound(d.Round) {
			return n.cast.Stake(p.Author)
		}
		return 0
	}
	var stake dag.Stake
	for _, p := range d.Parents {
		stake += weigh(p)
	}
	for range len(d.Parents) {
		switch i := n.rng.IntN(len(d.Parents)); {
		case stake-weigh(d.Parents[i]) < n.cast.Quorum():
		case i == 0:
			stake -= weigh(d.Parents[0])
			d.Parents[0] = dag.Ref{Author: n.author}
		default:
			stake -= weigh(d.Parents[i])
			d.Parents = slices.Delete(d.Parents, i, i+1)
		}
	}
}

func (n *node) invent(r dag.Round, a dag.Author) dag.Ref {
	ref := dag.Ref{Round: r, Author: a}
	if r > 0 {
		binary.BigEndian.PutUint64(ref.Digest[:], n.rng.Uint64())
	}
	return ref
}

func (n *node) anyone() dag.Author { return dag.Author(n.rng.IntN(n.cast.Size())) }

// twins runs two engines with one key, and keeps dividing the peers between them.
func twins(n *node, a *attack) {
	n.twin = n.addNode(n.author)
	n.twin.attack = new(attack)
	side := make([]*node, n.cast.Size())
	divide := func() {
		for i := range side {
			side[i] = []*node{n, n.twin}[n.rng.IntN(2)]
		}
	}
	divide()
	n.every(n.Engine.LeaderTimeout, divide)
	for _, self := range []*node{n, n.twin} {
		// Each hears the other side later, so that their votes differ.
		self.attack.receive = func(p packet) bool { return side[p.from] == self || n.chance(0.8) }
		self.attack.send = func(to dag.Author, p packet) {
			if side[to] == self {
				n.network.send(self, to, p, 0)
			}
		}
	}
	a.draft = func(d *dag.Draft) { d.Time++ }
}

// equivocate shows a varying share of the peers other blocks with other votes.
func equivocate(n *node, a *attack) {
	var (
		original *dag.Block
		forged   [2]wire.Block
		share    float64
	)
	a.send = func(to dag.Author, p packet) {
		b := n.own(p)
		if b != nil && (original == nil || b.Ref().Round > original.Ref().Round) {
			original = b
			share = n.rng.Float64()
			forged = [2]wire.Block{n.forge(b, n.unlink), n.forge(b, n.unlink)}
		}
		if b != nil && b.Ref() == original.Ref() && n.chance(share) {
			n.post(to, forged[n.rng.IntN(2)])
		} else {
			n.network.send(n, to, p, 0)
		}
	}
}

// withhold sends its blocks to a few peers or none, and answers nobody.
func withhold(n *node, a *attack) {
	share := []float64{0, 0.2, 0.5, 0.8}[n.rng.IntN(4)]
	a.send = func(to dag.Author, p packet) {
		if n.own(p) != nil && n.chance(share) {
			n.network.send(n, to, p, 0)
		}
	}
}

// blame withholds every vote that it can, and slanders all others as late.
func blame(n *node, a *attack) {
	a.draft = func(d *dag.Draft) {
		n.unlink(d)
		d.Late = nil
		d.Time = dag.Time(n.rng.Uint64())
		for peer := range dag.Author(n.cast.Size()) {
			if n.nodes[peer].attack == nil {
				d.Late = append(d.Late, peer)
			}
		}
	}
}

// cliffhanger times its blocks to just make or just miss the leader timeout.
func cliffhanger(n *node, a *attack) {
	a.send = func(to dag.Author, p packet) {
		timeout := n.Engine.LeaderTimeout
		n.network.send(n, to, p, timeout*9/10+n.upTo(timeout/5))
	}
}

// invalid mangles much of what it sends, and signs for others.
func invalid(n *node, a *attack) {
	a.send = func(to dag.Author, p packet) {
		data := bytes.Clone(p.bytes)
		switch n.rng.IntN(5) {
		case 0:
			data[n.rng.IntN(len(data))] ^= 1 << n.rng.IntN(8)
		case 1:
			data = data[:n.rng.IntN(len(data))]
		case 2:
			data = append(data, byte(n.rng.Uint32()))
		case 3:
			if n.own(p) != nil {
				binary.BigEndian.PutUint16(data[2:], uint16(to))
			}
		}
		n.postBytes(to, data)
	}
}

// phantom links blocks that do not exist, often just at the receiver's horizon.
func phantom(n *node, a *attack) {
	a.send = func(to dag.Author, p packet) {
		b := n.own(p)
		victim := n.nodes[to].engine
		if b == nil || victim == nil || n.chance(0.5) {
			n.network.send(n, to, p, 0)
			return
		}
		n.post(to, n.forge(b, func(d *dag.Draft) {
			n.unlink(d)
			i := n.rng.IntN(len(d.Parents))
			if previous := n.cast.PreviousRound(d.Round); d.Parents[0].Round != previous {
				r := min(victim.Status().Horizon+dag.Round(n.rng.IntN(2)), previous)
				k := n.cast.Overlap()
				i = 0
				d.Parents[0].Round = r + (previous-r)%k
			}
			d.Parents[i] = n.invent(d.Parents[i].Round, d.Parents[i].Author)
		}))
	}
}

// future returns a block far ahead, whose parents do not exist.
func (n *node) future(r dag.Round, txs ...[]byte) wire.Block {
	d := dag.Draft{Author: n.author, Round: r, Parents: []dag.Ref{n.invent(n.cast.PreviousRound(r), n.author)}, Transactions: txs}
	for peer := range dag.Author(n.cast.Size()) {
		if peer != n.author {
			d.Parents = append(d.Parents, n.invent(n.cast.PreviousRound(r), peer))
		}
	}
	return wire.Block{Block: n.cast.Sign(d)}
}

// boast claims to be far ahead, and then stalls or lies to those who catch up.
func boast(n *node, a *attack) {
	a.send = func(to dag.Author, p packet) {
		switch m := p.message.(type) {
		case wire.Status:
			m.Index += 1e6
			m.Round += 1e6
			m.Newest = dag.Header{}
			n.post(to, m)
		case wire.Listing:
			m.Items = m.Items[n.rng.IntN(len(m.Items)+1):]
			m.Sequel = wire.AskAgain + wire.Sequel(n.rng.IntN(3))
			if n.chance(0.75) {
				n.post(to, m)
			}
		case wire.Bundle:
			n.post(to, wire.Bundle{Blocks: append(slices.Clone(m.Blocks[len(m.Blocks)/2:]), n.future(1e6).Block)})
		default:
			n.network.send(n, to, p, 0)
		}
	}
}

// alternate behaves until it has earned its slots, and then misbehaves.
func alternate(n *node, a *attack) {
	var bad attack
	misdeeds := []func(*node, *attack){withhold, cliffhanger, equivocate}
	arm := misdeeds[n.rng.IntN(len(misdeeds))]
	arm(n, &bad)
	blame(n, &bad)
	n.every(n.Engine.LeaderTimeout/2, func() {
		*a = attack{}
		if n.chance(0.5) {
			*a = bad
		}
	})
}

// flood sends twins, far-future blocks and requests, as well as its real blocks.
func flood(n *node, a *attack) {
	var last *dag.Block
	a.send = func(to dag.Author, p packet) {
		if b := n.own(p); b != nil {
			last = b
		}
		n.network.send(n, to, p, 0)
	}
	filler := make([]byte, n.cast.Params().MaxTransactionBytes)
	n.every(20*time.Millisecond, func() {
		if last == nil {
			return
		}
		to := n.anyone()
		position := func() wire.Position { return wire.Position(n.rng.Uint64() >> n.rng.IntN(65)) }
		n.post(to, n.forge(last, func(d *dag.Draft) { d.Transactions = [][]byte{filler} }))
		n.post(to, n.future(last.Ref().Round+2+dag.Round(n.rng.Uint32()>>n.rng.IntN(33)), filler))
		n.post(to, wire.Fetch{Refs: last.Parents()})
		n.post(to, wire.SignRequest{Index: wire.Index(position())})
		n.post(to, wire.ListRequest{
			After: wire.Index(position()),
			From:  wire.Bookmark{Mark: position(), Next: position()},
			Scope: wire.Scope(n.rng.IntN(int(wire.Scopes))),
		})
		n.post(to, wire.ReadRequest{Positions: []wire.Position{position(), position()}})
	})
}
