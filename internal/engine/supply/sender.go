package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Sender decides which own blocks each peer is sent, and when. A peer gets every own block once, unless it is so
// far behind that the block would only clog its link or overflow its lane. Such a peer gets the latest block when
// there is room, and asks for the rest.
type Sender struct {
	Config
	recipients []recipient // by author
	copies     []blockCopy // that have yet to leave, by time
	sends      sends
}

type blockCopy struct {
	Send
	block *dag.Block
	at    time.Time
	// ahead, unless it is 0, is the bytes of the earlier copies, which a probe is to time.
	ahead int64
}

// A recipient records what has been sent to one peer.
type recipient struct {
	// unaccepted is the memory, by round, of the own blocks that may be waiting in the peer's lane.
	unaccepted lapsingSum[dag.Round]
	// unechoed is the bytes, by stamp, that may be on the link.
	unechoed lapsingSum[time.Duration]

	queued  dag.Round // the last own block among the copies, or 0
	sent    dag.Round // the last own block, at sentAt
	sentAt  time.Time
	resends int // lately

	unprobed int // bytes since probedAt
	probedAt time.Time
	// owedSince is when the probe that is being timed was sent, or zero. used is how much of the window was in use
	// then.
	owedSince time.Time
	used      int
}

// NewSender returns a sender that has sent nothing.
func NewSender(config Config) *Sender {
	return &Sender{Config: config, recipients: make([]recipient, config.Graph.Committee().Size())}
}

// Push queues a copy of a new own block for each peer, and returns the copies that may leave at once. The result is
// valid until the next call. The farthest peer gets its copy first, since the round waits longest for that peer.
func (s *Sender) Push(now time.Time, b *dag.Block) []Send {
	peers := s.Pace.Links.FarthestFirst()
	if !s.Settings.Uses(tuning.FarthestFirst) {
		peers = slices.Sorted(slices.Values(peers))
	}
	uplink := s.Pace.Uplink
	copies := s.Copies(b, peers)
	var total int64
	for _, c := range copies {
		total += int64(len(c.Message.Encode()))
	}
	start := uplink.Reserve(now, total)
	probed := uplink.Measure(start, peers, total)
	var ahead int64
	for i, c := range copies {
		next := blockCopy{Send: c, block: b, at: start.Add(uplink.Delay(ahead, total))}
		if i >= len(peers)-probed {
			next.ahead = ahead
		}
		ahead += int64(len(c.Message.Encode()))
		s.copies = append(s.copies, next)
		s.recipients[c.To].queued = b.Ref().Round
	}
	return s.Advance(now, new(alarm.Alarm))
}

// Copies returns a message with a new block for each of some peers. It is a short block if the peer can read those.
// A short block still has the digests that the peer might guess wrongly or not at all, which are those of old
// parents and of parents whose authors are not trusted.
func (s *Sender) Copies(b *dag.Block, peers []dag.Author) []Send {
	if len(peers) == 0 {
		return nil
	}
	var whole, short wire.Message
	whole = wire.Block{Block: b}
	short = wire.Shorten(s.Graph.Committee(), b, func(parent *dag.Ref) bool {
		return parent.Round+s.Graph.Laps(tuning.NearRounds) < b.Ref().Round || !s.Conduct.Trusts(parent.Author)
	})
	copies := make([]Send, len(peers))
	for i, to := range peers {
		copies[i] = Send{To: to, Message: whole}
		if s.Conduct.SendsShort(to) {
			copies[i].Message = short
		}
	}
	return copies
}

// Advance returns the copies that are due, for each peer that has room. They are valid until the next call.
func (s *Sender) Advance(now time.Time, wake *alarm.Alarm) []Send {
	s.sends.reset()
	for len(s.copies) > 0 && !now.Before(s.copies[0].at) {
		s.send(now, s.copies[0])
		s.copies[0] = blockCopy{} // frees the block
		s.copies = s.copies[1:]
	}
	if len(s.copies) > 0 {
		wake.Set(s.copies[0].at)
	}
	return s.sends
}

func (s *Sender) send(now time.Time, c blockCopy) {
	o := &s.recipients[c.To]
	round, size := c.block.Ref().Round, len(c.Message.Encode())
	if o.queued == round {
		o.queued = 0
	}
	if !s.hasRoom(now, c.To) {
		return
	}
	linkIsEmpty := min(o.unechoed.total, o.unaccepted.total) <= tuning.ProbeBytes
	if c.ahead > 0 && linkIsEmpty {
		s.Pace.Uplink.Probed(now, c.To, c.ahead)
		s.sends.probe(c.To)
	}
	s.sends.add(c.To, c.Message)
	o.resends = max(o.resends-1, 0)
	s.noteSent(now, o, round, len(c.block.Bytes()), size)
	s.probeAfter(now, c.To, size)
}

// probeAfter may follow a block with a probe, whose echo makes room again and tells the window
// how long the block took.
func (s *Sender) probeAfter(now time.Time, peer dag.Author, size int) {
	o := &s.recipients[peer]
	used := s.Pace.Window.Used(size)
	routine := o.unprobed >= tuning.ProbeBytes && now.Sub(o.probedAt) >= s.Settings.ProbeInterval()
	testsWindow := o.owedSince.IsZero() && 2*used >= s.Pace.Window.Limit()
	if !routine && !testsWindow && o.unprobed < tuning.UrgentProbeBytes {
		return
	}
	o.unprobed = 0
	o.probedAt = now
	if o.owedSince.IsZero() {
		o.owedSince = now
		o.used = used
	}
	s.sends.probe(peer)
}

// noteSent notes that size bytes were sent for the block of round r. The whole block has whole bytes.
func (s *Sender) noteSent(now time.Time, o *recipient, r dag.Round, whole, size int) {
	if r > o.sent {
		o.unaccepted.add(r, memoryFor(whole, len(s.recipients)))
	}
	o.unechoed.add(s.Pace.Links.Stamp(now), size)
	o.unprobed += size
	o.sent = r
	o.sentAt = now
}

// hasRoom reports whether both the link to a peer and its lane can take another block.
func (s *Sender) hasRoom(now time.Time, peer dag.Author) bool {
	if !s.Settings.Uses(tuning.SkipSlowPeers) {
		return true
	}
	laneRoom := min(s.halfLane()-s.largest(), tuning.UnechoedBytes)
	return s.linkHasRoom(now, peer) && s.recipients[peer].unaccepted.total < laneRoom
}

// linkHasRoom is false once the peer has fallen behind the quorum, in both bytes and time.
func (s *Sender) linkHasRoom(now time.Time, peer dag.Author) bool {
	o, links := &s.recipients[peer], s.Pace.Links
	late := !o.owedSince.IsZero() && now.Sub(o.owedSince) > s.Settings.EchoLate(max(links.Empty(peer), links.Least()))
	behind := o.unechoed.total >= s.Pace.Window.Unreceived()+tuning.BehindBytes
	return o.unechoed.total < tuning.UnechoedBytes && (!late || !behind)
}

// HearBlock notes a peer's block, whose parents show which own block the peer has. They show nothing if the peer is
// behind.
func (s *Sender) HearBlock(b *dag.Block) {
	peer := b.Ref().Author
	if s.Conduct.Behind(peer) {
		return
	}
	for _, parent := range b.Parents()[1:] {
		if parent.Author == s.Self {
			s.recipients[peer].unaccepted.lapse(parent.Round)
			s.Pace.Window.Received(peer, parent.Round)
		}
	}
}

// Resendable is a list of own blocks that may be sent to a peer again. Round is the round of the last, or 0 if the
// list is empty.
type Resendable struct {
	Round     dag.Round
	Size      int
	Positions []wire.Position
	// Detached is set if some of the blocks are detached. It is then not enough for the peer to have seen the last
	// one.
	Detached bool
}

// Add adds a block that is later than the others.
func (r *Resendable) Add(round dag.Round, size int, position wire.Position) {
	r.Round = round
	r.Size += size
	r.Positions = append(r.Positions, position)
}

// HearStatus notes a peer's status. It reports whether to send the peer the blocks in own, either because the last
// of them was never sent or because they are lost.
func (s *Sender) HearStatus(now time.Time, from dag.Author, m wire.Status, own Resendable) bool {
	o, links := &s.recipients[from], s.Pace.Links
	echoed := links.Echoed(from)
	s.Pace.Window.Received(from, max(m.Accepted, m.Newest.Round))
	o.unaccepted.lapse(m.Accepted)
	o.unechoed.lapse(links.Stamp(echoed))
	if !o.owedSince.IsZero() && !echoed.Before(o.owedSince) {
		s.Pace.Window.Timed(from, o.used, links.Queued(from, now.Sub(echoed)))
		o.owedSince = time.Time{}
	}
	waited := echoed.Sub(o.sentAt) >= s.Settings.ResendGrace(o.resends)
	seen := m.Newest.Round
	if own.Detached {
		seen = m.Accepted
	}
	switch {
	case max(m.Accepted, seen) >= own.Round || o.queued > 0:
		return false
	case o.sent < own.Round && s.hasRoom(now, from):
	case o.sent > seen && s.linkHasRoom(now, from) && waited: // it is lost
		o.resends = min(o.resends+1, tuning.MostLosses)
	default:
		return false
	}
	s.noteSent(now, o, own.Round, own.Size, own.Size)
	return true
}
