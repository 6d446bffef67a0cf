package chain

import (
	"context"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

func (n *Node) newApplier() *applier.Applier {
	app := n.config.Application
	config := applier.Config{
		Rules:        n.rules,
		Store:        n.store,
		Application:  timedApplication{application{app}, n.meter},
		Life:         n.life.Context(),
		Trusted:      n.config.Trusted.trusted(),
		SignAgain:    format.Height(n.config.SignAgain),
		HeightOffset: format.Height(hidden.Of(n).HeightOffset),
		Opened:       func(s applier.State) { n.opened.Store(&s) },
	}
	if outer, describes := app.(Describer); describes {
		config.Describer = describer{outer}
	}
	if outer, admits := app.(Admitter); admits {
		config.Admitter = admitter{outer}
	}
	if outer, restores := app.(Snapshotter); restores {
		config.Restorer = snapshotter{outer}
		config.EveryBlock = n.config.Snapshots.EveryBlock
		config.Once = hidden.Of(&n.config.Snapshots).Once
	}
	return applier.New(config)
}

// work carries out the machine's tasks until the node stops. So it is the one goroutine that applies
// blocks, writes the store, and opens or closes anything.
func (n *Node) work() {
	for {
		task, err := lifecycle.Receive(context.Background(), n.life, n.tasks)
		if err != nil || n.life.Ended() {
			return
		}
		result := n.perform(task)
		n.step(func(now time.Time) { n.machine.Done(now, result) })
	}
}

func (n *Node) perform(task machine.Task) (result machine.TaskResult) {
	switch task := task.(type) {
	case machine.Apply:
		result.Outcome, result.Err = n.applier.Do(n.life.Context(), task.Command)
		result.Err = n.reportFork(result.Err)
	case machine.OpenMesh:
		result.Err = n.openMesh(task.Peers)
	case machine.CloseMesh:
		result.Err = n.closeMesh()
	case machine.StartCore:
		result.Err = n.startCore(task.Epoch)
	case machine.RestartCore:
		result = n.restartCore(task.Checkpoint)
	case machine.StopCore:
		result.Err = n.stopCore()
	case machine.StartEarlyCore:
		n.early, result.Err = n.openCore(task.Epoch)
	case machine.StopEarlyCore:
		result.Err = n.stopEarlyCore()
	case machine.PromoteEarlyCore:
		n.setCore(n.early)
		n.early = nil
	case machine.RemoveLogs:
		result.Err = store.RemoveEpochLogs(n.config.Disk, task.First, task.Last)
	}
	return result
}

// serve does the slow part of an answer to a peer. The Core is the one that ran when the machine asked.
func (n *Node) serve(job machine.Job, core *consensus.Core) {
	switch job := job.(type) {
	case machine.ServeFeed:
		content, err := job.Read(n.store)
		n.step(func(now time.Time) { n.machine.FeedServed(now, job, content, err) })
	case machine.MakeCheckpoint:
		ctx, cancel := context.WithTimeout(n.life.Context(), tuning.AnswerTimeout)
		defer cancel()
		checkpoint, err := core.Checkpoint(ctx, job.Commit)
		n.step(func(now time.Time) { n.machine.CheckpointMade(now, job, checkpoint, err) })
	case machine.ServeSnapshot:
		n.serveSnapshot(job)
	case machine.CheckTransactions:
		err := n.checkTransactions(job)
		n.step(func(now time.Time) { n.machine.TransactionsChecked(now, job, err) })
	}
}

// checkTransactions takes none of a peer's transactions if any is invalid, as none of an honest peer's is. It skips those that the application refuses.
func (n *Node) checkTransactions(job machine.CheckTransactions) error {
	ctx := n.life.Context()
	err := lifecycle.Detach(ctx, "Config.Check", func() error {
		for _, tx := range job.Transactions {
			if err := n.check([]byte(tx)); err != nil {
				return err
			}
		}
		return nil
	})
	for i := 0; err == nil && i < len(job.Transactions); i++ {
		_ = n.admit(ctx, []byte(job.Transactions[i]), func(admission applier.Admission) {
			n.mu.Lock()
			defer n.mu.Unlock()
			n.machine.Adopt(time.Now(), job, admission)
		})
	}
	// If the node stops meanwhile, the request counts as adopted all the same. A repeat would add
	// some twice, whereas the peer sends again only those that do not come.
	return err
}
