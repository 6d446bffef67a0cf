package chainsim

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
)

func (h *host) crash() {
	if h.process == nil {
		return
	}
	w := h.world
	saveMayLast := h.process.state == nil || h.process.saving
	h.endProcess()
	h.fuse.Mend()
	w.oracle.crashed(h, saveMayLast)
	// The disk has draws of its own, so that one more log on it does not change every later delay of the world.
	losses := rand.New(rand.NewPCG(w.random.Uint64(), 3))
	if err := h.disk.PowerOff(losses); err != nil {
		w.fail(ErrHalted, "the disk of host %d: %v", h.number, err)
	}
}

// endProcess breaks the host's connections, also those of its clients.
func (h *host) endProcess() {
	p := h.process
	h.process = nil
	h.uplink.connections = nil
	h.application.rollBack()
	for _, o := range p.offers {
		h.world.After(0, func() { o.done(errUnreachable) })
	}
}

// stop ends the host's process for an error. An honest one may stop only because its power is cut, or for a fork.
func (h *host) stop(err error) {
	switch {
	case h.fault != nil || errors.Is(err, chaintest.ErrCrash):
	case h.world.plot != nil && h.world.plot.outcome.orderForked:
		h.world.plot.halted(h, err)
	default:
		h.world.fail(ErrHalted, "host %d: %v", h.number, err)
	}
	h.crash()
	h.world.After(h.world.upTo(restartTime), h.start)
}

// shutDown is the end of chain.Node.Run, after its context is done.
func (h *host) shutDown() {
	p := h.process
	if p == nil {
		return
	}
	err := p.windUp()
	for _, c := range []*core{p.core, p.early} {
		if c != nil && err == nil {
			err = c.closeLog()
		}
	}
	if err == nil {
		p.saving = true
		err = p.store.SavePool(p.machine.Save(h.world.clock()))
	}
	if err == nil {
		err = p.store.Close()
	}
	if err != nil {
		h.stop(err)
		return
	}
	for _, e := range p.machine.Pool().Flush().Ended {
		h.world.oracle.ended(p, e)
	}
	h.endProcess()
	h.world.oracle.stopped(h)
}

// windUp deals with a task that is under way. The stop comes before that, just after its call of Apply, or after all of it.
// The machine hears of the result, but takes no further step.
func (p *process) windUp() error {
	w := p.world
	if p.task == nil {
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	switch w.random.IntN(3) {
	case 0:
		return nil
	case 1:
		p.application.afterApply = cancel
	}
	result := p.perform(ctx, p.task)
	p.application.afterApply = nil
	p.machine.Done(w.clock(), result)
	if errors.Is(result.Err, context.Canceled) {
		return nil
	}
	return result.Err
}
