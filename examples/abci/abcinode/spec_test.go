package abcinode_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/localnet"
)

// The recorders check the order of the calls. CometBFT's own ValidatorSet says what they must contain.
func TestCallsFollowTheSpecification(t *testing.T) {
	w := newWorld(t, 6, 1)
	w.Genesis.AppState = []byte(`{"a":1}`)
	w.Genesis.Validators[4].Power = 11
	var apps []*recorder
	for i := range w.Members {
		apps = append(apps, newRecorder(t, ledger{}))
		switch i {
		case 1:
			socket, _ := overSocket(t, apps[i])
			w.start(i, socket)
		case 6:
			w.start(i, apps[i], w.Members[0].Source())
		default:
			w.start(i, apps[i])
		}
	}
	var clients sync.WaitGroup
	for i, m := range w.Members {
		clients.Go(func() {
			for j := range 3 {
				tx := fmt.Appendf(nil, "tx %d %d", i, j)
				receipt, err := m.SubmitWait(w.ctx, tx)
				if !assert.NoError(t, err) {
					return
				}
				assert.Equal(t, tx, receipt.Result.Data)
				assert.GreaterOrEqual(t, m.Status().Signed.Height, receipt.Height)
				answer, err := m.Query(w.ctx, &abci.RequestQuery{})
				assert.NoError(t, err)
				assert.Contains(t, string(answer.GetValue()), string(tx))
				assert.GreaterOrEqual(t, int64(m.Status().Signed.Height), answer.GetHeight())
			}
		})
	}
	clients.Wait()

	// Each change takes effect with no further traffic.
	changes := make(map[chain.Height]*cmt.Validator)
	for _, v := range []abcinode.Validator{
		{Key: w.Members[6].Key, Power: 12},
		{Key: w.Members[2].Key, Power: 3},
		{Key: w.Members[3].Key},
	} {
		height := w.submit(0, powerTx(v.Key, v.Power)).Height
		changes[height] = cmt.NewValidator(ed25519.PubKey(v.Key[:]), v.Power)
		require.NoError(t, localnet.Await(w.ctx, w.Members[:1], func(s abcinode.Status) bool { return s.Signed.Height > height }))
	}
	w.submit(6, "at H+2")
	last := w.submit(6, "at H+3").Height
	agreed, err := localnet.Agree(w.ctx, slices.Delete(slices.Clone(w.Members), 3, 4), last)
	require.NoError(t, err)

	genesis, err := w.Genesis.Chain()
	require.NoError(t, err)
	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	require.NoError(t, err)
	header, err := verifier.Header(w.ctx, w.Members[0].Source(), agreed.Height)
	require.NoError(t, err)
	require.Equal(t, header.State, agreed.State())
	var blocks []*chain.Block
	for height := range last {
		entry, err := verifier.Block(w.ctx, w.Members[0].Source(), height+1)
		require.NoError(t, err)
		blocks = append(blocks, entry.Block)
	}
	require.NoError(t, w.Stop())

	var first []*cmt.Validator
	for _, v := range w.Genesis.Validators {
		first = append(first, cmt.NewValidator(ed25519.PubKey(v.Key[:]), v.Power))
	}
	sets := []*cmt.ValidatorSet{{}, cmt.NewValidatorSet(first), cmt.NewValidatorSet(first)} // by height
	app := apps[0]
	require.Equal(t, version.ABCIVersion, app.info.AbciVersion)
	require.Equal(t, &abci.RequestInitChain{
		Time: w.Genesis.Time.UTC(), ChainId: "local", ConsensusParams: new(abcinode.DefaultParams().ToProto()),
		Validators: cmt.TM2PB.ValidatorUpdates(sets[1]), AppStateBytes: w.Genesis.AppState, InitialHeight: 1,
	}, app.initChain)

	var votes []abci.VoteInfo
	for i, block := range blocks {
		request, set := app.blocks[i], sets[block.Height]
		later := sets[block.Height+1].Copy()
		if change := changes[block.Height]; change != nil {
			require.NoError(t, later.UpdateWithChangeSet([]*cmt.Validator{change}))
		}
		sets = append(sets, later)

		require.EqualValues(t, i+1, request.Height)
		require.Equal(t, block.Hash[:], request.Hash)
		require.Equal(t, block.Time, request.Time)
		require.Equal(t, sets[block.Height+1].Hash(), request.NextValidatorsHash)
		require.True(t, set.HasAddress(request.ProposerAddress))
		require.Equal(t, abci.CommitInfo{Votes: votes}, request.DecidedLastCommit)
		require.Empty(t, request.Misbehavior)
		require.Len(t, block.Validators, set.Size())

		votes = make([]abci.VoteInfo, set.Size())
		for _, v := range block.Validators {
			at, member := set.GetByAddress(ed25519.PubKey(v.Key[:]).Address())
			require.EqualValues(t, v.Stake, member.VotingPower)
			votes[at] = abci.VoteInfo{Validator: cmt.TM2PB.Validator(member), BlockIdFlag: cmtproto.BlockIDFlagAbsent}
		}
		for _, author := range block.Participants {
			at, _ := set.GetByAddress(ed25519.PubKey(block.Validators[author].Key[:]).Address())
			votes[at].BlockIdFlag = cmtproto.BlockIDFlagCommit
		}
	}
	require.Len(t, app.txs, 7*3+3+2)
	for _, request := range apps[6].prepared {
		require.True(t, sets[request.Height].HasAddress(request.ProposerAddress))
		require.Equal(t, sets[request.Height+1].Hash(), request.NextValidatorsHash)
		require.Len(t, request.LocalLastCommit.Votes, sets[request.Height-1].Size())
	}
}

func TestTheApplicationJudgesEachSubmission(t *testing.T) {
	w := newWorld(t, 1, 0)
	w.Genesis.MaxTxBytes = 20
	w.Genesis.Params = abcinode.DefaultParams()
	w.Genesis.Params.Block.MaxGas = 10
	app := newRecorder(t, ledger{})
	m := w.start(0, app)
	for tx, reason := range map[string]string{
		"refused": "CheckTx returned code 7", "remove": "PrepareProposal returned 0", "bad": "dropped from block",
		"much gas in it": "wants 14 gas", "one byte too much....": "21 bytes",
	} {
		_, err := m.SubmitWait(w.ctx, []byte(tx))
		require.ErrorIs(t, err, consensus.ErrInvalidTransaction)
		require.ErrorContains(t, err, reason)
	}
	for _, envelope := range []string{"", "\x00refused", "\x01x", "\x02"} {
		require.ErrorIs(t, m.Source().Submit(w.ctx, []byte(envelope)), consensus.ErrInvalidTransaction)
	}
	for _, tx := range []string{"rewrite", "inject", "", "twice", "twice"} {
		w.submit(0, tx)
	}
	require.NoError(t, m.Stop())
	require.Equal(t, []string{"rewritten", "inject", "", "twice", "twice"}, app.txs)
	_, err := m.Submit(w.ctx, []byte("late"))
	require.ErrorIs(t, err, consensus.ErrStopped)
}

func TestUpdatedParametersHoldAfterARestart(t *testing.T) {
	w := newWorld(t, 1, 0)
	app := newRecorder(t, ledger{})
	app.respond = func(r *abci.ResponseFinalizeBlock) {
		r.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: -1, MaxGas: 3}}
	}
	w.start(0, app)
	w.submit(0, "four")
	require.NoError(t, w.Stop())
	_, err := w.start(0, newRecorder(t, app.ledger)).Submit(w.ctx, []byte("four"))
	require.ErrorContains(t, err, "a block has 3")
}

// A pruner needs no block before the nineteenth.
type pruner struct{ abci.BaseApplication }

func (pruner) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return &abci.ResponseCommit{RetainHeight: 19}, nil
}

func TestRetainHeightReleasesEarlierBlocks(t *testing.T) {
	w := newWorld(t, 1, 0)
	w.RetainBlocks = 1
	w.Genesis.MaxTxBytes = 4_000_000 // a log drops whole files of 64 MiB
	m := w.start(0, pruner{})
	tx := string(make([]byte, w.Genesis.MaxTxBytes))
	for range 19 {
		require.LessOrEqual(t, m.Status().First, chain.Height(1))
		w.submit(0, tx)
	}
	require.NoError(t, localnet.Await(w.ctx, w.Members, func(s abcinode.Status) bool { return s.First > 1 }))
	require.LessOrEqual(t, m.Status().First, chain.Height(19))
}
