package abcinode

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// firstOrigin is enough of an origin of Version1 to frame a block.
func firstOrigin() origin {
	return origin{version: Version1, request: &abci.RequestInitChain{InitialHeight: 1}}
}

func sampleState(t testing.TB) (*state, []byte) {
	set, err := newValidatorSet([]Validator{{crypto.PublicKey{1}, 1}, {crypto.PublicKey{2}, 3}, {crypto.PublicKey{3}, 6}})
	require.NoError(t, err)
	s := &state{Commitment: Commitment{Height: 1, AppHash: []byte("hash")}, next: set, later: set[:2], seated: set, params: *DefaultParams()}
	firstOrigin().countVotes(s, s, nil)
	encoding, err := s.complete()
	require.NoError(t, err)
	return s, encoding
}

func FuzzState(f *testing.F) {
	s, encoding := sampleState(f)
	decoded, err := decodeState(encoding)
	require.NoError(f, err)
	require.Equal(f, s, decoded)
	for size := range encoding {
		_, err := decodeState(encoding[:size])
		require.Error(f, err)
	}
	f.Add(encoding)
	f.Fuzz(func(_ *testing.T, data []byte) {
		if s, err := decodeState(data); err == nil {
			firstOrigin().frame(s, &chain.Block{})
			firstOrigin().countVotes(s, new(state), nil)
		}
	})
}

func TestEvidenceAndProposer(t *testing.T) {
	s, _ := sampleState(t)
	block := &chain.Block{
		Height: 2, Time: time.Unix(5, 0), Validators: s.next.toChain(), Participants: []dag.Author{1, 2},
		Evidence: []dag.Equivocation{{First: dag.Header{Author: 1}}},
	}
	request := firstOrigin().frame(s, block).request
	require.Equal(t, []abci.Misbehavior{{
		Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: s.next[1].toABCI(), Height: 2, Time: block.Time, TotalVotingPower: 10,
	}}, request.Misbehavior)

	drawn := make(map[string]int)
	for block.Height = range 4000 {
		request := firstOrigin().frame(s, block).request
		drawn[string(request.ProposerAddress)]++
	}
	require.Len(t, drawn, 2)
	require.InDelta(t, 3000, drawn[s.next[1].address], 100)
}

// A judge counts the calls of ProcessProposal, and checks that no two proposals share a hash.
type judge struct {
	abci.Application
	t     *testing.T
	calls int
	seen  map[string][][]byte
}

func (j *judge) ProcessProposal(ctx context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	if earlier, found := j.seen[string(request.Hash)]; found {
		require.Equal(j.t, earlier, request.Txs)
	}
	j.calls++
	j.seen[string(request.Hash)] = request.Txs
	return j.Application.ProcessProposal(ctx, request)
}

func TestAFaultyValidatorsGarbageNeverReachesTheKVStore(t *testing.T) {
	block := &chain.Block{Validators: make([]chain.Validator, 3)}
	var want [][]byte
	for i := range 1500 {
		proposer := dag.Author(i % 3)
		tx := fmt.Appendf(nil, "key%d=value", i)
		if proposer == 0 || i == 700 {
			tx = []byte("garbage")
		} else {
			want = append(want, tx)
		}
		block.Transactions = append(block.Transactions, chain.Transaction{Proposer: proposer, Data: Version1.seal(contents{txs: [][]byte{tx}})},
			chain.Transaction{Data: []byte{envelopeTick}})
	}
	app := &judge{Application: kvstore.NewInMemoryApplication(), t: t, seen: make(map[string][][]byte)}
	s := newProposalFilter(app, frame{request: abci.RequestFinalizeBlock{Height: 3, Hash: []byte("hash")}}, firstOrigin().deliveries(*DefaultParams(), block), 3)
	require.NoError(t, s.run(t.Context()))
	require.Equal(t, want, s.accepted.request.Txs)
	require.LessOrEqual(t, app.calls, 2+2*maxTrials+1+1)

	execute := func(request *abci.RequestFinalizeBlock) error {
		_, err := app.FinalizeBlock(t.Context(), request)
		require.NoError(t, err)
		_, err = call(t.Context(), "Commit", app.Commit, &abci.RequestCommit{})
		return err
	}
	require.NoError(t, execute(s.accepted.request))
	require.ErrorIs(t, execute(&abci.RequestFinalizeBlock{Txs: s.txs}), errBroken)
}

type naysayer struct {
	abci.BaseApplication
	status abci.ResponseProcessProposal_ProposalStatus
}

func (n naysayer) ProcessProposal(context.Context, *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return &abci.ResponseProcessProposal{Status: n.status}, nil
}

func TestAnApplicationThatAcceptsNothingIsAnError(t *testing.T) {
	for status, reason := range map[abci.ResponseProcessProposal_ProposalStatus]string{
		abci.ResponseProcessProposal_REJECT: "even without transactions", abci.ResponseProcessProposal_UNKNOWN: "UNKNOWN",
	} {
		require.ErrorContains(t, newProposalFilter(naysayer{status: status}, frame{}, nil, 0).run(t.Context()), reason)
	}
}
