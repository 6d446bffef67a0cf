package pool

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A route is a way into a block: the node's own Core, a peer, or a source.
type route struct {
	core   bool
	peer   crypto.PublicKey
	source int
}

func (r route) isSource() bool { return !r.core && r.peer == crypto.PublicKey{} }

func (r route) String() string {
	switch {
	case r.core:
		return "own blocks"
	case r.isSource():
		return fmt.Sprint("source ", r.source)
	}
	return "peer " + r.peer.String()
}

// firstWideAttempt is the number of a convoy's first attempt that takes so many routes that one of them must be honest.
const firstWideAttempt = 2

// firstSource returns the route that clients' transactions take now. If the node has no sources, the result is a
// placeholder for whichever route the entries have taken.
func (p *Pool) firstSource() route {
	if p.config.Sources == 0 {
		return route{}
	}
	return route{source: p.forwarder.order[0]}
}

// chooseRoutes returns the routes of a convoy that follows an overdue convoy. Up to [firstWideAttempt] it leaves out
// the routes that were tried, since the chain may only be slow and each of those routes would then add a copy.
func (p *Pool) chooseRoutes(c *convoy) []route {
	if c.attempt > firstWideAttempt {
		c.tried = nil
	}
	routes := p.routesBeside(c, c.tried)
	if len(routes) == 0 && p.dropsCopies() {
		routes = p.routesBeside(c, nil)
	}
	return routes
}

func (p *Pool) routesBeside(c *convoy, excluded []route) (routes []route) {
	wide := c.attempt >= firstWideAttempt && p.config.Uses(tuning.WideResending)
	budget := p.epoch.Committee.Budget()
	var stake dag.Stake
	for c.usesPeers && stake <= budget.Byzantine+budget.Crash && (wide || len(routes) == 0) {
		to, found := p.drawPeer(slices.Concat(excluded, routes))
		if !found {
			break
		}
		author, _ := p.epoch.Committee.Author(to.peer)
		stake += p.epoch.Committee.Stake(author)
		routes = append(routes, to)
	}
	for _, source := range p.forwarder.order {
		if to := (route{source: source}); !slices.Contains(excluded, to) && (wide || len(routes) == 0) {
			routes = append(routes, to)
		}
	}
	return routes
}

func (p *Pool) drawPeer(excluded []route) (to route, found bool) {
	keys := make([]crypto.PublicKey, len(excluded))
	for i, r := range excluded {
		keys[i] = r.peer
	}
	to.peer, found = p.config.Mesh.Draw(&p.resending.lottery, p.epoch, keys...)
	return to, found
}

// avoidRoute makes later entries take another route.
func (p *Pool) avoidRoute(r route) {
	p.resending.sourcesTurn = !r.isSource() && !r.core
	if r.isSource() && p.config.Sources > 0 {
		p.forwarder.demote(r.source)
	}
}
