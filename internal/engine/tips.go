package engine

import (
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// askForTips tells the peers that this validator is behind, for as long as it is.
func (e *Engine) askForTips() {
	detached := e.detached.Any() && !e.pace.Activity.Idle()
	if ask := e.voter.Advance(e.now, &e.out.Wake, detached); ask {
		e.broadcast(wire.TipsRequest{Round: e.nextRound()})
	}
}

func (e *Engine) receiveTipsRequest(from dag.Author, m wire.TipsRequest) {
	e.conduct.HearBehind(e.now, from)
	e.voucher.HearRequest(e.now, from, m)
}

// vouch makes tips for the peers that are behind. It asks for a sync if the blocks that the tips name are not
// durable yet.
func (e *Engine) vouch() {
	made := e.voucher.Advance(e.now, e.log.next)
	if made && e.gate.Durable() < e.log.next {
		e.out.Sync = true
	}
	e.sendTips()
}

// sendTips sends the tips that have become durable.
func (e *Engine) sendTips() {
	for _, s := range e.voucher.Release(e.gate.Durable()) {
		e.out.send(s.To, s.Tips)
	}
}
