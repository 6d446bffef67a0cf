package corestats

import (
	"slices"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// A Succession is the Cores that one validator runs over time, of which some may run at once. Its counters are sums
// over them all, and its other numbers are those of the one that is shown. It is safe for concurrent use, and the zero value has no Core.
type Succession struct {
	mu      sync.Mutex
	running []*Watch
	shown   *Watch
	totals  Counters
	// peers has the totals of the members of the Cores that run or are shown, and of no others.
	peers map[crypto.PublicKey]*PeerCounters
}

// A Watch is one Core of a Succession.
type Watch struct {
	succession *Succession
	core       *consensus.Core
	endpoint   *transport.Endpoint
	// counted is the snapshot up to which the totals have this Core.
	counted Snapshot
}

// Watch adds a Core that has not begun to run. An earlier Core may have used its transport.
func (s *Succession) Watch(core *consensus.Core, t consensus.Transport) *Watch {
	endpoint, _ := t.(*transport.Endpoint)
	w := &Watch{succession: s, core: core, endpoint: endpoint, counted: Take(core, endpoint)}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = append(s.running, w)
	s.listPeers()
	return w
}

// End takes the last counts of a Core that has stopped. It may stay the one that is shown.
func (w *Watch) End() {
	s := w.succession
	s.mu.Lock()
	defer s.mu.Unlock()
	s.count(w)
	s.running = slices.DeleteFunc(s.running, func(other *Watch) bool { return other == w })
	s.listPeers()
}

// Show chooses the Core whose state a snapshot has. With nil it has none.
func (s *Succession) Show(w *Watch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shown = w
	s.listPeers()
}

// Snapshot returns counters that are no lower than in any earlier one. Only those of a peer that has left and come back start again.
func (s *Succession) Snapshot() Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, w := range s.running {
		s.count(w)
	}
	var snapshot Snapshot
	if s.shown != nil {
		snapshot = s.shown.counted
	}
	snapshot.Counters = s.totals
	snapshot.Peers = slices.Clone(snapshot.Peers)
	for i, p := range snapshot.Peers {
		snapshot.Peers[i].Counters = *s.peers[p.Status.Key]
	}
	return snapshot
}

// count brings the totals up to date with a running Core.
func (s *Succession) count(w *Watch) {
	now := Take(w.core, w.endpoint)
	s.totals.grow(w.counted.Counters, now.Counters)
	for i, p := range now.Peers {
		s.peers[p.Status.Key].grow(w.counted.Peers[i].Counters, p.Counters)
	}
	w.counted = now
}

// listPeers restores the invariant of the field peers.
func (s *Succession) listPeers() {
	watches := slices.Clone(s.running)
	if s.shown != nil {
		watches = append(watches, s.shown)
	}
	peers := make(map[crypto.PublicKey]*PeerCounters, len(s.peers))
	for _, w := range watches {
		for _, p := range w.counted.Peers {
			totals := s.peers[p.Status.Key]
			if totals == nil {
				totals = new(PeerCounters)
			}
			peers[p.Status.Key] = totals
		}
	}
	s.peers = peers
}
