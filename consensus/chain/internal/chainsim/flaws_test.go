package chainsim

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// These tests plant a flaw for each check of the model that follows transactions.

// Host 0 holds a payment that is early, and has nothing else. So no reason for dropping it is true yet.
func TestAFalseReasonIsFound(t *testing.T) {
	for _, reason := range []string{
		"it was replaced",
		"another has at least its priority",
		"another is already proposed",
		"another transaction has used its sequence number",
		"it made room",
		errExpired.Error(),
		"it has waited for sequence number 0",
		pool.ErrLostTrack.Error(),
		"it does not fit the chain's settings",
		"it is Tuesday",
	} {
		t.Run(reason, func(t *testing.T) {
			w := running(t, scene(format.Format2, near, 0))
			tx := Payment{Sender: "alice", Sequence: 1}.Encode("", 0)
			w.hosts[0].flaw = func(out *machine.Output) {
				out.Pool.Ended = []*pool.Entry{{ID: format.ID([]byte(tx)), Err: errors.New(reason)}}
			}
			w.Submit(0, tx)
			require.ErrorIs(t, w.Run(time.Second), ErrGivenUp)
		})
	}
}

// The pool is given the opposite of each fee, so it evicts and replaces the better.
func TestAWrongPriorityIsFound(t *testing.T) {
	for name, p := range map[string]Payment{"eviction": {}, "replacement": {Sender: "alice", Sequence: 1}} {
		t.Run(name, func(t *testing.T) {
			config := weighed(near, 0)
			config.PoolBytes = 10 * txBytes
			w := running(t, config)
			w.hosts[0].process.applier.Admitter = contrary{}
			for fee := range format.Priority(30) {
				p.Fee = 30 - fee
				w.Submit(0, p.Encode("", txBytes))
			}
			require.ErrorIs(t, w.Run(time.Second), ErrGivenUp)
		})
	}
}

type contrary struct{}

func (contrary) Admit(_ context.Context, tx []byte) (format.Priority, error) {
	return -parsePayment(string(tx)).Fee, nil
}

// blind finds no weight and no sender in any transaction.
type blind struct{ applier.Describer }

func (blind) Describe([]byte) (format.Traits, error) { return format.Traits{}, nil }

func blindAll(w *World) {
	for _, h := range w.hosts {
		h.process.applier.Describer = blind{}
	}
}

// onTasks lets a function change the applier's commands on all hosts.
func onTasks(w *World, change func(applier.Command)) {
	for _, h := range w.hosts {
		h.flaw = func(out *machine.Output) {
			if task, found := out.Task.(machine.Apply); found {
				change(task.Command)
			}
		}
	}
}

func TestEachCheckOfTransactionsFindsAPlantedFlaw(t *testing.T) {
	early := Payment{Sender: "alice", Sequence: 1}.Encode("", 0)
	id := format.ID([]byte("pay"))
	for name, c := range map[string]struct {
		want  error
		plant func(*testing.T, *World)
	}{
		"none": {nil, func(_ *testing.T, w *World) { w.Submit(0, "pay") }},
		"a gap in a sender's numbers": {ErrSequence, func(_ *testing.T, w *World) {
			blindAll(w)
			w.Submit(0, early)
		}},
		"a block that is too heavy": {ErrOverweight, func(_ *testing.T, w *World) {
			blindAll(w)
			w.Submit(0, Payment{Weight: 2 * perBlock * usual}.Encode("", 0))
		}},
		"a stream proposed backward": {ErrOrder, func(_ *testing.T, w *World) {
			onTasks(w, func(command applier.Command) {
				if build, found := command.(applier.Build); found {
					slices.Reverse(build.Draft.Candidates)
				}
			})
			w.OrderedStream(0, series(Payment{}, "", 10))
		}},
		"a copy within the window": {ErrRepeated, func(t *testing.T, w *World) {
			w.Submit(0, "pay")
			w.awaitAll(t, "pay")
			w.oracle.transaction("pay").mayRepeat = true
			w.oracle.enter(&format.Block{Head: format.Head{Height: 2}, Transactions: []format.Transaction{{Data: []byte("pay")}}})
		}},
		"an honest copy after the window": {ErrRepeated, func(t *testing.T, w *World) {
			w.Submit(0, "pay")
			w.grow(t, 18)
			w.hosts[0].flaw = func(out *machine.Output) {
				if p := out.Core.Propose; p != nil {
					p.Transactions = append(p.Transactions, pool.Proposal{Data: "pay", Label: format.Label{Stamp: format.StampOf(w.Height())}})
				}
			}
			w.Submit(0, "other")
		}},
		"a block that does not have it": {ErrFate, func(_ *testing.T, w *World) {
			w.hosts[0].flaw = func(out *machine.Output) {
				for _, e := range out.Pool.Ended {
					e.Height++
				}
			}
			w.Submit(0, "pay")
		}},
		"dropped for good, and proposed": {ErrFate, func(_ *testing.T, w *World) {
			w.Submit(0, early)
			w.Submit(0, Payment{Sender: "alice", Sequence: 1, Fee: 1}.Encode("", 0))
			w.hosts[0].flaw = func(out *machine.Output) {
				if p := out.Core.Propose; p != nil && len(p.Transactions) > 0 {
					p.Transactions = []pool.Proposal{p.Transactions[0], {Data: early, Label: p.Transactions[0].Label}}
				}
			}
			w.Submit(0, Payment{Sender: "alice"}.Encode("", 0))
		}},
		"a save that is lost": {ErrReceipt, func(t *testing.T, w *World) {
			w.Submit(0, early)
			w.Stop(0)
			w.Start(0)
			_, err := w.hosts[0].process.store.TakePool()
			require.NoError(t, err)
		}},
		"receipts that are lost": {ErrReceipt, func(t *testing.T, w *World) {
			w.grow(t, 3)
			require.NoError(t, w.hosts[0].process.store.TrimReceipts(2))
		}},
		"a wrong outcome": {ErrReceipt, func(t *testing.T, w *World) {
			w.misfile(t, []crypto.Digest{id}, []format.Outcome{{Code: 7}})
		}},
		"a wrong index": {ErrReceipt, func(t *testing.T, w *World) {
			w.misfile(t, []crypto.Digest{{}, id}, nil)
		}},
		"an entry that outlasts its block": {ErrReceipt, func(_ *testing.T, w *World) {
			admission := applier.Admission{Data: "other", ID: id, Traits: format.Traits{Weight: 1}}
			w.Submit(1, "pay")
			w.After(time.Second, func() { _, _ = w.hosts[0].process.machine.Pool().Add(w.clock(), admission) })
			w.hosts[0].flaw = func(out *machine.Output) { out.Core.Propose = nil }
		}},
		"an early transaction that waits for ever": {ErrProgress, func(_ *testing.T, w *World) {
			// Each restart begins the pool's wait anew, and the oracle is not told of it.
			w.Submit(0, early)
			w.Every(tuning.GapTime/2, func() {
				startedAt := w.hosts[0].process.startedAt
				w.Stop(0)
				w.Start(0)
				w.hosts[0].process.startedAt = startedAt
			})
			_ = w.Run(2 * tuning.GapTime) // The caller gets the same error.
		}},
		"a follower that never sends again": {ErrProgress, func(_ *testing.T, w *World) {
			w.corruptSources(1, func() Fault { return Censor(w, 1) })
			w.hosts[6].flaw = func(out *machine.Output) { out.Pool.Submissions = nil }
			w.Submit(6, "pay")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			config := weighed(near, 1)
			config.Genesis.Window = 16
			config.Patience = 2 * time.Second
			w := running(t, config)
			c.plant(t, w)
			require.ErrorIs(t, w.Run(2*config.Patience), c.want)
		})
	}
}

// misfile gets "pay" into the first block, and then gives host 0 other receipts for that.
func (w *World) misfile(t *testing.T, ids []crypto.Digest, outcomes []format.Outcome) {
	w.Submit(0, "pay")
	w.settle(t)
	p := w.hosts[0].process
	receipts, err := format.NewReceipts(ids, outcomes)
	require.NoError(t, err)
	require.NoError(t, p.store.PutReceipts(p.state.Contents.Last.Header, receipts))
}
