package pool

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// epochUnder returns the next epoch, with the settings of a genesis.
func (r *rig) epochUnder(g format.Genesis, hosts ...int) *format.Epoch {
	e, err := chaintest.Rules(r.t, g).Epoch(r.epoch.Number+1, chaintest.Validators(hosts...), r.rules.ID)
	require.NoError(r.t, err)
	return e
}

func (r *rig) add(a applier.Admission) *Entry {
	e, err := r.Add(r.now, a)
	require.NoError(r.t, err)
	return e
}

// tight has the second format, transactions of up to 100 bytes, and blocks that weigh up to 1,000.
func tight() format.Genesis {
	g := chaintest.Genesis(6)
	g.Format = format.Format2
	g.Params.MaxTransactionBytes = 100
	g.MaxBlockWeight = 1000
	return g
}

func TestWhatNoLongerFitsIsDroppedWithTheReason(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		r := newRig(t, 1, format.Format1, tuning.PoolBytes)
		large := r.admission("", 0, 0, 1, 101)
		heavy := r.admission("", 0, 0, 1001, 20)
		fitting := r.admission("", 0, 0, 1000, 100)
		for _, a := range []applier.Admission{large, heavy, fitting} {
			r.add(a)
		}
		require.Len(t, r.NextProposals(r.now, new(alarm.Alarm)), 3)

		next := r.epochUnder(tight(), chaintest.UpTo(6)...)
		if restarts {
			records := r.Save(r.now, 0)
			r.Pool = New(r.config)
			_, err := r.Restore(r.now, records, &applier.State{Signed: format.Place{Epoch: next}}, nil)
			require.NoError(t, err)
		} else {
			r.Enter(r.now, next)
		}
		require.NoError(t, r.Check())
		require.Contains(t, r.Dropped(large.ID), "it has 101 bytes, and MaxTransactionBytes is 100")
		require.Contains(t, r.Dropped(heavy.ID), "it weighs 1001, and MaxBlockWeight is 1000")
		require.EqualValues(t, 1000, r.Waiting(fitting.ID).weight)

		_, err := r.Add(r.now, large) // The applier had admitted it just before.
		require.ErrorIs(t, err, consensus.ErrInvalidTransaction)
	}
}

func TestAnOfferThatTheSettingsOvertakeIsDropped(t *testing.T) {
	r := newRig(t, 1, format.Format1, tuning.PoolBytes)
	r.Enter(r.now, r.epochUnder(chaintest.Genesis(6), 1, 2, 3, 4, 5, 6))
	e := r.add(r.admission("", 0, 0, 1, 101))
	r.Enter(r.now, r.epochUnder(tight(), 1, 2, 3, 4, 5, 6))
	r.Taken(r.now, e, 0)
	require.ErrorContains(t, e.Err, "MaxTransactionBytes")
	require.NoError(t, r.Check())
}

// The taker may have refused the request at the switch, or skipped what it had not yet adopted.
func TestLeftoversAreSentAgainWithAStampAfterTheSwitch(t *testing.T) {
	r := newRig(t, 1, format.Format1, tuning.PoolBytes)
	e := r.add(r.admission("", 0, 0, 1, 20))
	r.Enter(r.now, r.epochUnder(chaintest.Genesis(6), 1, 2, 3, 4, 5, 6))
	sent := func() mesh.Body {
		r.Watch(r.now, ChainProgress{CaughtUp: true}, new(alarm.Alarm))
		sends := r.config.Mesh.Flush(r.now, new(alarm.Alarm))
		require.Len(t, sends, 1)
		id, body, err := mesh.DecodeRequest(sends[0].Bytes, tuning.ReplyBytes)
		require.NoError(t, err)
		r.config.Mesh.Receive(r.now, sends[0].To, mesh.Reply{ID: id, Granted: true}.Encode())
		return body
	}
	require.Equal(t, mesh.SubmitRequest{}, sent())
	unstamped := mesh.SubmitRequest{Transactions: []string{e.data}}
	require.Equal(t, unstamped, sent())
	require.False(t, r.Outdated(unstamped))

	r.Enter(r.now, r.epochUnder(tight(), 1, 2, 3, 4, 5, 6))
	r.recheck(func(applier.Admission) applier.Verdict { return applier.Verdict{} })
	require.True(t, r.Outdated(unstamped))
	require.Equal(t, mesh.SubmitRequest{Transactions: []string{e.data}, Stamped: true}, sent())
}

// A leaver that is still in the first format would take a refusal of its repeat to mean that no block has its transactions.
func TestRequestsOfTheFirstFormatAreKnownAfterTheSwitchAndARestart(t *testing.T) {
	r := newRig(t, 1, format.Format1, tuning.PoolBytes)
	r.Adopted(chaintest.Key(6), 7, nil)
	r.Enter(r.now, r.epochUnder(tight(), chaintest.UpTo(6)...))
	state := &applier.State{Signed: format.Place{Epoch: r.epoch}}
	records := r.Save(r.now, 0)
	r.Pool = New(r.config)
	_, err := r.Restore(r.now, records, state, nil)
	require.NoError(t, err)
	require.True(t, r.HasAdopted(chaintest.Key(6), 7))
}
