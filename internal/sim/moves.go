package sim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A MoveKind is what a [Move] does.
type MoveKind string

// The kinds of move.
const (
	Withhold      MoveKind = "withhold"       // sends no own block
	Delay         MoveKind = "delay"          // sends own blocks Ms late, and all that follows waits
	Hold          MoveKind = "hold"           // the same, but what follows overtakes
	Space         MoveKind = "space"          // as [Metronome], sends own blocks at least Ms apart
	Ambush        MoveKind = "ambush"         // as [Straddle], early for To; it replaces all the engine's blocks
	Twin          MoveKind = "twin"           // sends a twin with other votes in place of its block
	InventParent  MoveKind = "invent-parent"  // sends a twin with a parent that does not exist
	Decoy         MoveKind = "decoy"          // adds a few far-future blocks that name its block
	Hoard         MoveKind = "hoard"          // shows each a chain of Count twins of its own
	Collude       MoveKind = "collude"        // links a chain of Count twins by an accomplice
	Abstain       MoveKind = "abstain"        // links no more than a quorum
	Slander       MoveKind = "slander"        // calls validators late
	ClaimAhead    MoveKind = "claim-ahead"    // claims Count more commits and rounds than it has
	ClaimRelease  MoveKind = "claim-release"  // states that it runs release Count
	Accuse        MoveKind = "accuse"         // reports the validator in seat Count
	FalseHolds    MoveKind = "false-holds"    // says that it has whatever it is offered, and offers what does not exist
	AnswerSlowly  MoveKind = "answer-slowly"  // answers requests Ms late
	AnswerNothing MoveKind = "answer-nothing" // answers none
	Ignore        MoveKind = "ignore"         // sends nothing at all
	FillBlocks    MoveKind = "fill-blocks"    // puts Count times 32 KiB into its blocks, and has the uplink for that
	ClaimBehind   MoveKind = "claim-behind"   // asks for tips
	FalseTips     MoveKind = "false-tips"     // answers a request for tips with blocks that do not exist
)

// moveKinds is what the search draws from.
func moveKinds() []MoveKind {
	return []MoveKind{
		Withhold, Delay, Hold, Space, Ambush, Twin, InventParent, Decoy, Hoard, Collude,
		Abstain, Slander, ClaimAhead, ClaimRelease, Accuse, FalseHolds, AnswerSlowly, AnswerNothing,
		Ignore, FillBlocks, ClaimBehind, FalseTips,
	}
}

const (
	// moveRest is how long [AfterRest] behaves.
	moveRest = 4 * time.Second
	// chainPause spaces the chains, which would otherwise take all of the search's time.
	chainPause = time.Second
	// fillUnit is what [FillBlocks] counts in, and mostFilled what all the faulty put into their blocks
	// in one run, which would otherwise take all of the search's memory.
	fillUnit   = 32 << 10
	mostFilled = 512 << 20
)

// A player is a faulty node that makes moves.
type player struct {
	*spy
	moves []*playedMove
	round dag.Round // of its engine's last block
	// wide is set once it has filled a block, and filled is their bytes.
	wide   *wideLink
	filled int
}

type playedMove struct {
	Move
	// on is decided once for each own block, so that all receivers are treated alike.
	on        bool
	offending func() bool
	// original and forged are the last block that it replaced, and with what.
	original  dag.Ref
	forged    wire.Block
	nextChain time.Duration
	beat      beat
}

// A parcel is a message on its way through the moves.
type parcel struct {
	packet
	pause, hold time.Duration
	dropped     bool
}

func play(moves []Move) Strategy {
	return Strategy{"genome", func(n *node, a *attack) {
		p := &player{spy: newSpy(n)}
		for _, m := range moves {
			if !m.By.has(n.place()) {
				continue
			}
			played := &playedMove{Move: m}
			switch m.When {
			case OnceTrusted:
				played.offending = n.spells(0)
			case AfterRest:
				played.offending = n.spells(moveRest)
			}
			if m.Kind == Ambush {
				due := func(r dag.Round) bool { return p.due(played, r) }
				early := func(to dag.Author) bool { return p.targeted(played, to) }
				p.straddle(aroundTimeout, due, early)
			}
			p.moves = append(p.moves, played)
		}
		a.draft = p.edit
		a.send = p.dispatch
		a.receive = p.hear
	}}
}

func (p *player) hear(heard packet) bool {
	for _, m := range p.moves {
		if m.on && p.targeted(m, heard.from) {
			p.answer(m, heard)
		}
	}
	return p.shield(heard)
}

// answer makes the moves that lie in answer to an honest validator.
func (p *player) answer(m *playedMove, heard packet) {
	switch message := heard.message.(type) {
	case wire.Report:
		if m.Kind == FalseHolds && len(message.Offers) > 0 {
			p.post(heard.from, wire.Report{Holds: message.Offers, Offers: []dag.Ref{p.invent(p.top, p.author)}})
		}
	case wire.TipsRequest:
		if m.Kind == FalseTips {
			p.post(heard.from, p.falseTips(message.Round))
		}
	}
}

// targeted reports whether a move is done to a validator now.
func (p *player) targeted(m *playedMove, a dag.Author) bool {
	seat := int(a)
	if m.TurnSeconds > 0 {
		seat = (seat + int(p.now/time.Second)/m.TurnSeconds) % p.cast.Size()
	}
	return m.To.has(seat) && p.nodes[a].attack == nil
}

func (p *player) due(m *playedMove, r dag.Round) bool {
	switch {
	case p.now < onset, m.Every > 1 && !oneRoundIn(dag.Round(m.Every))(p.node, r):
		return false
	case m.When == Leading:
		return whileLeading(p.node, r)
	case m.When == AtLast:
		return p.now >= p.Load.Until*3/4
	case m.When == FirstSlot:
		return atRankZero(p.node, r)
	}
	return m.offending == nil || m.offending()
}

// receivers returns the honest validators that a move is done to.
func (p *player) receivers(m *playedMove) []dag.Author {
	return slices.DeleteFunc(p.targets(), func(a dag.Author) bool { return !p.targeted(m, a) })
}

// edit makes the moves that change what the engine signs.
func (p *player) edit(d *dag.Draft) {
	for _, m := range p.moves {
		switch {
		case m.Kind == Abstain && p.due(m, d.Round):
			d.Parents = slices.Clone(d.Parents)
			p.unlink(d)
		case m.Kind == Slander && p.due(m, d.Round):
			d.Late = slices.Sorted(slices.Values(p.receivers(m)))
		case m.Kind == FillBlocks && p.due(m, d.Round):
			p.fill(d, m.Count*fillUnit)
		}
	}
}

func (p *player) fill(d *dag.Draft, bytes int) {
	if p.filled >= mostFilled/len(p.Byzantine) {
		return
	}
	if p.wide == nil {
		p.wide = &wideLink{node: p.node}
	}
	d.Transactions = p.payload(bytes)
	p.filled += min(bytes, p.cast.Params().MaxPayloadBytes)
}

// dispatch passes a message through the moves. One that no move knows goes as it is.
func (p *player) dispatch(to dag.Author, sent packet) {
	if b := p.own(sent); b != nil && b.Ref().Round > p.round {
		p.round = b.Ref().Round
		for _, m := range p.moves {
			m.on = p.due(m, p.round)
			if m.on {
				p.accompany(m, b)
			}
		}
	}
	// Beside the blocks of an ambush, the engine's would be twins.
	c := parcel{packet: sent, dropped: p.rise != nil && p.own(sent) != nil}
	for _, m := range p.moves {
		if m.on && p.targeted(m, to) {
			p.tamper(m, &c)
		}
	}
	switch {
	case c.dropped:
	case c.hold > 0:
		p.later(c.hold, func() { p.pass(to, c) })
	default:
		p.pass(to, c)
	}
}

func (p *player) pass(to dag.Author, c parcel) {
	if p.wide != nil {
		p.wide.send(to, c.packet, c.pause)
	} else {
		p.network.send(p.node, to, c.packet, c.pause)
	}
}

// tamper has a case for each kind of message. A move that lies in another kind needs
// a case here and a name in moveKinds.
func (p *player) tamper(m *playedMove, c *parcel) {
	c.dropped = c.dropped || m.Kind == Ignore
	switch message := c.message.(type) {
	case wire.Block:
		if message.Ref().Author == p.author {
			p.tamperWithBlock(m, c, message.Block)
		} else {
			tamperWithAnswer(m, c)
		}
	case wire.Bundle, wire.Listing, wire.Tips:
		tamperWithAnswer(m, c)
	case wire.Report:
		c.dropped = c.dropped || m.Kind == Accuse // it would replace the accusation
	case wire.Status:
		switch m.Kind {
		case ClaimAhead:
			message.Index += wire.Index(m.Count)
			message.Round += dag.Round(m.Count)
			p.replace(c, message)
		case ClaimRelease:
			message.Badge = wire.Release(m.Count).Badge()
			p.replace(c, message)
		}
	}
}

func (p *player) replace(c *parcel, m wire.Message) { c.packet = p.network.pack(p.author, m.Encode()) }

func tamperWithAnswer(m *playedMove, c *parcel) {
	switch m.Kind {
	case AnswerSlowly:
		c.hold += millis(m.Ms)
	case AnswerNothing:
		c.dropped = true
	}
}

func (p *player) tamperWithBlock(m *playedMove, c *parcel, b *dag.Block) {
	switch m.Kind {
	case Withhold:
		c.dropped = true
	case Delay:
		c.pause += millis(m.Ms)
	case Hold:
		c.hold += millis(m.Ms)
	case Space:
		c.pause += m.beat.pause(p.now)
	case Twin, InventParent:
		if m.original != b.Ref() {
			m.original = b.Ref()
			m.forged = p.forge(b, func(d *dag.Draft) {
				p.unlink(d)
				if m.Kind == InventParent {
					parent := &d.Parents[p.rng.IntN(len(d.Parents))]
					*parent = p.invent(parent.Round, parent.Author)
				}
			})
		}
		p.replace(c, m.forged)
	}
}

// accompany makes the moves that are made once for each new own block.
func (p *player) accompany(m *playedMove, b *dag.Block) {
	history := History{Depth: dag.Round(m.Count)}
	switch {
	case m.Kind == Space:
		m.beat.advance(p.now, millis(m.Ms))
	case m.Kind == Decoy:
		p.show(p.receivers(m), p.manyDecoys(b.Ref(), min(m.Count, 8))...)
	case m.Kind == Accuse:
		for _, to := range p.receivers(m) {
			p.post(to, wire.Report{Suspects: []wire.Suspicion{{Author: dag.Author(m.Count % p.cast.Size()), Offence: wire.Delays}}})
		}
	case m.Kind == ClaimBehind:
		for _, to := range p.receivers(m) {
			p.post(to, wire.TipsRequest{})
		}
	case p.now < m.nextChain || !p.quorate(p.top):
	case m.Kind == Hoard:
		m.nextChain = p.now + chainPause
		for _, to := range p.receivers(m) {
			p.show([]dag.Author{to}, p.chain(p.author, 0, p.next(), history)...)
		}
	case m.Kind == Collude:
		m.nextChain = p.now + chainPause
		p.launder(m, b, history)
	}
}

// launder sends a block that rests on a chain of an accomplice's twins. With [Withhold]
// for the same receivers, they see no twin of the node's own.
func (p *player) launder(m *playedMove, b *dag.Block, h History) {
	accomplice := p.Byzantine[(p.place()+1)%len(p.Byzantine)].Author
	r := min(p.cast.PreviousRound(b.Ref().Round), p.top)
	if !p.quorate(r) {
		return
	}
	chain := p.chain(accomplice, 0, r, h)
	receivers := p.receivers(m)
	for _, twin := range chain {
		p.show(receivers, p.decoy(twin.Ref()), twin)
	}
	if len(chain) > 0 && chain[len(chain)-1].Ref().Round == r {
		p.show(receivers, p.block(p.author, r+p.cast.Overlap(), 0, tip(chain)...))
	}
}
