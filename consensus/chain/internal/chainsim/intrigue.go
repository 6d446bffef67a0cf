package chainsim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

const (
	// An intrigue has intrigueSpells after the fork, each with a rest of restTime, in which some blocks are made.
	intrigueSpells = 3
	restTime       = 3 * plotInterval
	// mishapInterval is the time between two restarts of honest hosts.
	mishapInterval = time.Second
)

// intrigue makes up the course of a plot. Honest hosts crash and restart throughout. The validators change, and
// the order is forked. Then honest hosts are moved from side to side, the validators change again, and at last the wall falls.
func (p *plot) intrigue() error {
	p.Every(mishapInterval, p.restartAtRandom)
	p.pass(plotInterval + p.upTo(restTime))
	p.swapSpare()
	const changeTime = 10 * time.Second
	var e *format.Epoch
	changed := p.within(changeTime, func() bool {
		e = p.commonEpoch()
		return e != nil && e.Number > 0
	})
	if !changed {
		p.fail(ErrProgress, "the validators have not changed within %v", changeTime)
		return p.conclude()
	}

	p.snubs = p.random.IntN(2) == 0
	if !p.forkOrder(e, p.drawSide(e)) {
		return p.conclude()
	}
	p.pass(restTime)
	for range intrigueSpells {
		switch p.random.IntN(5) {
		case 0, 1:
			p.moveBySnapshot(p.pick(p.honest))
		case 2, 3:
			p.moveByFeed(p.pick(p.honest))
		default:
			p.swapSpare()
		}
		p.pass(restTime)
	}
	p.swapSpare()
	p.pass(restTime)
	p.walled = false
	p.pass(2 * restTime)
	return p.conclude()
}

// drawSide returns how many honest validators are to commit the slot. With the faulty, each side
// has a quorum if that is possible, and otherwise enough to sign a header.
func (p *plot) drawSide(e *format.Epoch) int {
	honest := len(e.Validators) - len(p.faulty)
	least := int(e.Committee.Quorum()) - len(p.faulty)
	if 2*least > honest {
		least = int(e.Threshold()) - len(p.faulty)
	}
	least = max(least, 1)
	return least + p.random.IntN(honest-2*least+1)
}

// restartAtRandom cuts the power of an honest host, now or in the middle of its work, or stops it in an orderly way.
func (p *plot) restartAtRandom() {
	h := p.pick(p.honest)
	if h.process == nil || (p.split != nil && slices.Contains(p.split.deafened, h)) { // One that hears nobody cannot start.
		return
	}
	p.outcome.restarts++
	switch p.random.IntN(3) {
	case 0:
		h.fuse.Arm(1 + p.random.IntN(20))
		return
	case 1:
		h.crash()
	default:
		h.shutDown()
	}
	p.After(p.upTo(restartTime), h.start)
}

// swapSpare proposes that the spare host takes the place of an honest validator.
func (p *plot) swapSpare() {
	p.spare = p.pick(without(p.honest, []*host{p.spare}))
	var numbers []int
	for _, h := range without(p.hosts, []*host{p.spare}) {
		numbers = append(numbers, h.number)
	}
	p.Change(p.pick(p.faulty).number, chaintest.Validators(numbers...))
}

// commonEpoch returns the one in which all validators order, or nil.
func (p *plot) commonEpoch() (e *format.Epoch) {
	for _, h := range without(p.hosts, []*host{p.spare}) {
		if h.process == nil || h.process.core == nil || (e != nil && h.process.core.epoch.Number != e.Number) {
			return nil
		}
		e = h.process.core.epoch
	}
	return e
}

// moveBySnapshot takes a host down for a while, and starts it on the other side, from the newest signed state there.
func (p *plot) moveBySnapshot(h *host) {
	h.crash()
	p.pass(restTime)
	h.crash() // It may have started again by itself.
	p.changeSide(h)
	for _, donor := range p.hosts {
		a := &h.application
		height := min(donor.shown, donor.application.height())
		if p.commits(donor) == p.commits(h) && height > max(a.height(), h.shown) {
			a.results = slices.Clone(donor.application.results[:height+1])
			a.stored = height
		}
	}
	h.start()
}

// moveByFeed starts a host on the other side, with its application at its last signed block, and a Core that is slower than any feed.
// So it forgets the blocks for which it has only voted, and is offered others in their place.
func (p *plot) moveByFeed(h *host) {
	h.crash()
	p.changeSide(h)
	a := &h.application
	a.stored = min(a.stored, h.shown)
	a.rollBack()
	h.lagging = true
	h.start()
}

func (p *plot) changeSide(h *host) {
	p.outcome.moves++
	if p.commits(h) {
		p.committers = without(p.committers, []*host{h})
	} else {
		p.committers = append(slices.Clip(p.committers), h)
	}
}
