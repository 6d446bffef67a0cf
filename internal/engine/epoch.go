package engine

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// epoch is what the application has said about the end of the epoch. The engine makes commits before the
// application has read the earlier ones, and so may make some that turn out to lie beyond the end. With
// AwaitApplied it therefore acknowledges and signs only the commits that the application has confirmed to be within
// the epoch.
type epoch struct {
	applied wire.Index
	// Once ended is set, the engine only serves the peers that have not yet reached the commit last.
	ended    bool
	last     wire.Index
	position wire.Position // of the record of the end, which counts once the log is durable beyond it
}

// Applied confirms that the commits up to index are within the epoch.
func (e *Engine) Applied(index wire.Index) {
	if !e.epoch.ended {
		e.epoch.applied = max(e.epoch.applied, index)
	}
}

// settle acknowledges the transactions that can no longer be taken back.
func (e *Engine) settle() {
	settled := e.gate.Committed()
	if e.config.AwaitApplied || e.epoch.ended {
		settled = min(settled, e.epoch.applied)
	}
	if settled > e.certifier.Settled() {
		e.certifier.Settle(settled)
		e.out.Acks = e.outbox.Settle(e.out.Acks, settled)
	}
}

// End ends the epoch at the commit last, and returns the transactions that no commit up to there has delivered. The
// driver passes them to the next epoch only once [Progress.Ended] is set. By then the log records that they have
// left, so a restart cannot pass them on a second time.
func (e *Engine) End(last wire.Index) ([]Leftover, error) {
	switch {
	case e.epoch.ended && last == e.epoch.last:
		return nil, nil
	case e.epoch.ended:
		return nil, fmt.Errorf("the epoch has already ended at commit %d, not %d", e.epoch.last, last)
	case !e.config.AwaitApplied:
		return nil, errors.New("ending an epoch needs Config.AwaitApplied, or later commits may already be acknowledged")
	case last < e.epoch.applied:
		return nil, fmt.Errorf("the epoch cannot end at commit %d, since commit %d is applied", last, e.epoch.applied)
	case last > e.gate.Committed():
		return nil, fmt.Errorf("the epoch cannot end at commit %d, since the last commit is %d", last, e.gate.Committed())
	}
	e.epoch = epoch{applied: last, ended: true, last: last, position: e.log.next}
	e.settle()
	left := e.outbox.Drain()
	e.markAndSync()
	return left, nil
}
