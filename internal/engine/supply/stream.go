package supply

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A stream is the answer to one request of a pass, from a peer of the first release. That
// cannot list, so it sends every block, in numbered parts.
type stream struct {
	after wire.Index
	parts [wire.StreamParts]*wire.StreamReply // without their blocks
	// reading is set while a part's blocks are offered, and useful if the DAG lacked any.
	reading, useful bool
}

// worthStreaming lets a lane repeat what passes of the given stake may bring only if none of
// them need be honest, and they have stopped bringing anything or have taken long.
func (s *Supply) worthStreaming(l *lane, stake dag.Stake) bool {
	idle := s.now.Sub(pace.Later(s.pulledAt, s.passingSince)) - 2*s.Links.RoundTrip(l.peer)
	return idle > 64*s.RetryInterval || !s.hasHonest(stake) && (idle > 2*s.RetryInterval || s.now.Sub(s.passingSince) > 16*s.RetryInterval)
}

// Streamed takes one part. It passes the blocks to offer, which calls [Supply.Offer].
func (s *Supply) Streamed(now time.Time, from dag.Author, m wire.StreamReply, offer func(*dag.Block)) {
	l := &s.lanes[from]
	r, p := l.request, l.pass
	if r == nil || r.wanted != nil || r.id != m.ID {
		return
	}
	s.now, p.reading = now, true
	for _, b := range m.Blocks {
		r.bytes, p.useful = r.bytes+len(b.Bytes()), p.useful || s.Graph.Lacks(b.Ref())
		offer(b)
	}
	m.Blocks, p.reading = nil, false
	p.parts[m.Part] = &m
	for _, part := range p.parts {
		if part == nil {
			return
		}
		if p.next = part.Next; part.Sequel != wire.NextPart { // so a later part's loss costs only that part
			s.paged(l, part.Next, part.Sequel)
			if !p.useful && s.index() > p.after {
				p.next = wire.Bookmark{} // others are further on
			}
			return
		}
	}
}
