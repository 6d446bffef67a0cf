package mesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A peerState is what the mesh keeps for one peer. The peer gets one answer at a time, and must wait a little after
// each. Every peer has its own queue and pace, so none can crowd out another.
type peerState struct {
	// bulkTime is how long the last call to it took that moved bulk.
	bulkTime time.Duration

	key      crypto.PublicKey
	requests [][]byte
	// busy is set from NextRequest until the answer.
	busy      bool
	restUntil time.Time
}

// A Request is what a peer has asked, and is owed one call of [Mesh.Grant] or [Mesh.Refuse].
type Request struct {
	Peer crypto.PublicKey
	ID   RequestID
	Body Body
	size int
}

func (m *Mesh) takeRequest(from crypto.PublicKey, msg []byte) {
	g := m.peerStates[from]
	if len(g.requests) == tuning.PeerRequests {
		return
	}
	if len(g.requests) == 0 {
		m.waiting = append(m.waiting, g)
	}
	g.requests = append(g.requests, msg)
}

// NextRequest returns a request that may be answered now, if there is one. It refuses by itself those
// that are malformed, and those with transactions that cost more than maxCost.
func (m *Mesh) NextRequest(now time.Time, maxCost int) (Request, bool) {
	for {
		i := slices.IndexFunc(m.waiting, func(g *peerState) bool { return !g.busy && !now.Before(g.restUntil) })
		if i < 0 {
			return Request{}, false
		}
		g := m.waiting[i]
		msg := g.requests[0]
		g.requests = slices.Delete(g.requests, 0, 1)
		if len(g.requests) == 0 {
			m.waiting = slices.Delete(m.waiting, i, i+1)
		}
		g.busy = true

		id, body, err := DecodeRequest(msg, maxCost)
		request := Request{Peer: g.key, ID: id, Body: body, size: len(msg)}
		if err == nil {
			return request, true
		}
		m.Refuse(now, request, err)
	}
}

// Grant answers a request with what it asked for.
func (m *Mesh) Grant(now time.Time, request Request, content []byte) {
	m.answer(now, request, Reply{ID: request.ID, Granted: true, Content: content})
}

// Refuse answers a request with the reason why it is not granted.
func (m *Mesh) Refuse(now time.Time, request Request, reason error) {
	text := fmt.Appendf(nil, "%.*s", tuning.ReasonLength, reason.Error())
	m.answer(now, request, Reply{ID: request.ID, Content: text})
}

func (m *Mesh) answer(now time.Time, request Request, reply Reply) {
	g := m.peerStates[request.Peer]
	if g == nil {
		return
	}
	msg := reply.Encode()
	m.send(g.key, msg)
	g.busy = false
	g.restUntil = now.Add(tuning.PeerRest + tuning.PeerRestPerByte*time.Duration(request.size+len(msg)))
}
