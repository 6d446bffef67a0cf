package machine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// summonses are the peers' requests for ticks.
//
// A block is cut only once it has witnesses: more stake than may be faulty must have had a transaction or a tick
// ordered, together with the block's first transaction or later. If validators sent their ticks only on seeing that
// first transaction committed, a lone transaction would take two commits' time. So a validator summons its peers when
// it proposes a lone transaction, and they tick in each round until they see the transaction. Whichever round delivers
// it, their ticks are in that round or the next.
//
// A peer is granted one summons, and then one more for each commit that has a transaction from that peer. So a faulty
// peer cannot keep the chain busy by summonses alone. It could do so with transactions in any case.
//
// A summons also tells the pool who is waiting, so that validators can take turns while epochs are short.
type summonses struct {
	// deadlines has each peer that has sent a summons and had no transaction committed since, with the time until which
	// this validator ticks for the peer.
	deadlines map[dag.Author]time.Time
	// latest is the latest of the deadlines, or zero.
	latest time.Time
	// heard lists, in ascending order, the validators that have had a transaction or a tick committed in this run.
	heard []dag.Author
}

// summon asks the peers for ticks. It is called only when a Core that had no transaction gets one, so a busy validator
// sends no summons.
func (m *Machine) summon() {
	role := m.role
	committee := role.epoch.Committee
	// A validator with more stake than may be faulty is enough of a witness by itself.
	if committee.Stake(role.self) <= committee.Budget().Byzantine {
		m.broadcastSummons()
	}
}

// broadcastSummons sends a summons to all peers, unless the node is several epochs behind. Its peers would then yield
// to it in vain.
func (m *Machine) broadcastSummons() {
	e := m.role.epoch
	if m.ahead == nil || m.ahead.Number <= e.Number+1 {
		m.mesh.Broadcast(e, mesh.Summons{})
	}
}

func (m *Machine) takeSummons(now time.Time, from crypto.PublicKey) {
	m.pool.Summoned(from)
	if !m.role.running() {
		return
	}
	s := &m.role.summonses
	peer, member := m.role.epoch.Committee.Author(from)
	_, owes := s.deadlines[peer]
	if member && !owes {
		s.latest = now.Add(tuning.SummonsTime)
		s.deadlines[peer] = s.latest
	}
}

// open reports whether this validator must still tick for the summons of any peer.
func (s *summonses) open(now time.Time) bool { return now.Before(s.latest) }

// noteCommit ends the summonses of the peers that have a transaction in a commit, and updates heard.
func (s *summonses) noteCommit(commit format.Commit) {
	before := len(s.deadlines)
	for _, proposal := range commit.Proposals {
		hasTransaction := proposal.Has(format.EnvelopeTransaction)
		if hasTransaction {
			delete(s.deadlines, proposal.Author)
		}
		at, known := slices.BinarySearch(s.heard, proposal.Author)
		if !known && (hasTransaction || proposal.Has(format.EnvelopeTick)) {
			s.heard = slices.Insert(s.heard, at, proposal.Author)
		}
	}
	if len(s.deadlines) == before {
		return
	}
	s.latest = time.Time{}
	for _, deadline := range s.deadlines {
		if deadline.After(s.latest) {
			s.latest = deadline
		}
	}
}
