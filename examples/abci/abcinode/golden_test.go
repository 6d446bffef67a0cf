package abcinode

import (
	"bytes"
	"context"
	"encoding/hex"
	"log/slog"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Chains that exist depend on every value in this file. None may change.

// The public keys of the first two tests of RFC 8032.
const (
	goldenKeyA = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"
	goldenKeyB = "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c"
)

func unhex(t *testing.T, parts ...string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(strings.Join(parts, ""), " ", ""))
	require.NoError(t, err)
	return data
}

func goldenValidators(t *testing.T) (a, b Validator) {
	return Validator{crypto.PublicKey(unhex(t, goldenKeyA)), 7}, Validator{crypto.PublicKey(unhex(t, goldenKeyB)), 3}
}

func TestGoldenGenesis(t *testing.T) {
	a, b := goldenValidators(t)
	genesis := Genesis{
		ChainID: "orca", Time: time.Unix(0x60000000, 9).In(time.FixedZone("", 3600)), Validators: []Validator{b, a},
		AppState: []byte("{}"), Interval: time.Second, Overlap: 2,
	}
	hash := crypto.Hash("odontoceti abci genesis", unhex(t,
		"0004 6f726361", "0000000060000000 00000009",
		"000000000350643e ffffffffffffffff", "00000000000186a0 00009d29229e0000 0000000000100000", // the default parameters
		"00000001 0007 65643235353139", "0000000000000000 0000000000000000 0000",
		"00000002", goldenKeyA, "0000000000000007", goldenKeyB, "0000000000000003", "7b7d",
	))
	got, err := genesis.Chain()
	require.NoError(t, err)
	require.Equal(t, chain.Genesis{
		Validators: []chain.Validator{{Key: a.Key, Stake: 7, Addr: goldenKeyA}, {Key: b.Key, Stake: 3, Addr: goldenKeyB}},
		Params:     dag.Params{Chain: "orca/" + hash.String(), Overlap: 2, MaxTransactionBytes: 262145, MaxPayloadBytes: 1048576},
		Interval:   time.Second, MaxBlockBytes: 55600190,
	}, got)
	assert.Equal(t, "cf467c3b3973601778bd58eb27a09cec3d6a31543cb60cec7d201db1cef2c033", hash.String())

	genesis.Params = DefaultParams()
	genesis.MaxTxBytes = 2000000
	genesis.Params.Block.MaxBytes = -1
	got, err = genesis.Chain()
	require.NoError(t, err)
	require.Equal(t, 104857600, got.MaxBlockBytes)
	require.Equal(t, 2000005, got.Params.MaxPayloadBytes)
}

func TestGoldenRecordAndState(t *testing.T) {
	a, b := goldenValidators(t)
	s := &state{
		Commitment: Commitment{Height: 5, AppHash: []byte("app"), ResultsHash: crypto.Digest{0xbb}},
		previous:   crypto.Digest{0xaa}, next: validatorSet{a.member(), b.member()}, later: validatorSet{b.member()},
		seated: validatorSet{a.member(), b.member()},
		votes: abci.CommitInfo{Votes: []abci.VoteInfo{
			{
				Validator:   a.member().toABCI(),
				BlockIdFlag: cmtproto.BlockIDFlagCommit,
			}, {Validator: b.member().toABCI(), BlockIdFlag: cmtproto.BlockIDFlagAbsent},
		}},
		params: cmt.ConsensusParams{
			Block:     cmt.BlockParams{MaxBytes: 0x100, MaxGas: -1},
			Evidence:  cmt.EvidenceParams{MaxAgeNumBlocks: 2, MaxAgeDuration: 3, MaxBytes: 4},
			Validator: cmt.ValidatorParams{PubKeyTypes: []string{"ed25519", "secp256k1"}},
			Version:   cmt.VersionParams{App: 6}, Authority: cmt.AuthorityParams{Authority: "gov"},
		},
	}
	want := unhex(t,
		"01 0000000000000005", "aa", strings.Repeat("00", 31), "bb", strings.Repeat("00", 31), "0003 617070",
		"00000002", "0014 21fe31dfa154a261626bf854046fd2271b7bed4b 0000000000000007 01",
		"0014 39f713d0a644253f04529421b9f51b9b08979d08 0000000000000003 00",
		"0000000000000100 ffffffffffffffff", "0000000000000002 0000000000000003 0000000000000004",
		"00000002 0007 65643235353139 0009 736563703235366b31", "0000000000000006 0000000000000000 0003 676f76",
		"00000002", goldenKeyA, "0000000000000007", goldenKeyB, "0000000000000003",
		"00000001", goldenKeyB, "0000000000000003",
	)
	record, err := s.complete()
	require.NoError(t, err)
	require.Equal(t, want, record)
	decoded, err := decodeState(want)
	require.NoError(t, err)
	require.Equal(t, s, decoded)
	assert.Equal(t, "bd6bb0ce34bdc49b12bf8d7e5d94b76039c5aa38ec91048057b94a9cbe5721e0", s.RecordHash.String())
	assert.Equal(t, "e0f965b3d57d160e098c46008cf208ef59bb54e93f1e4172bd03b957f5f645b6", s.State().String())
}

func TestGoldenResults(t *testing.T) {
	results := []*abci.ExecTxResult{{}, {Code: 300, Data: []byte("data"), GasWanted: -1, GasUsed: 2, Log: "ignored"}, {GasUsed: 1}}
	assert.Equal(t, "211ea53d632ceadc1e71bb7059b368781fb9e764310117968bc57492f0d96862", hashResults(results).String())
	for count := range len(results) + 1 {
		require.Equal(t, crypto.Digest(cmt.NewResults(results[:count]).Hash()), hashResults(results[:count]))
	}
}

func TestGoldenEnvelopes(t *testing.T) {
	batch := contents{txs: [][]byte{[]byte("a"), []byte("bc")}, attempt: 3, gas: 0x100}
	require.Equal(t, unhex(t, "02 00000003 0000000000000100 00000002 00000001 61 00000002 6263"), Version2.seal(batch))
	s := new(state)
	hash := s.State()
	require.Equal(t, unhex(t, "01", hash.String()), Version2.tick(s))
}

// A goldenApp adds a validator that cannot sign, and sets a limit of gas.
type goldenApp struct{ abci.BaseApplication }

func (goldenApp) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return &abci.ResponseFinalizeBlock{
		AppHash:               []byte("app"),
		TxResults:             []*abci.ExecTxResult{{GasUsed: 1}},
		ValidatorUpdates:      []abci.ValidatorUpdate{abci.UpdateValidator(bytes.Repeat([]byte{2}, 33), 1, "secp256k1")},
		ConsensusParamUpdates: &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 1 << 21, MaxGas: 9}},
	}, nil
}

// The block's id is made by CometBFT's code, so this also fails if a later version of that hashes a header or a block differently.
func TestGoldenFirstBlockOfVersion2(t *testing.T) {
	a, b := goldenValidators(t)
	params := DefaultParams()
	params.Validator.PubKeyTypes = []string{"ed25519", "secp256k1"}
	genesis := Genesis{
		Version: Version2, ChainID: "orca", Time: time.Unix(0x60000000, 9), InitialHeight: 0x20, AppHash: []byte("x"),
		Founders: []Validator{b, a}, AppState: []byte("{}"), Params: params,
	}
	o, err := genesis.resolve()
	require.NoError(t, err)
	paramsText := "000000000350643e ffffffffffffffff 00000000000186a0 00009d29229e0000 0000000000100000" +
		"00000002 0007 65643235353139 0009 736563703235366b31 0000000000000000 0000000000000000 0000"
	hash := crypto.Hash("odontoceti abci genesis 2", unhex(t,
		"0004 6f726361 0000000060000000 00000009", paramsText, "00000000", "0000000000000020 0001 78",
		crypto.Hash("odontoceti abci app state", []byte("{}")).String(),
	))
	require.Equal(t, chain.Genesis{
		Validators: []chain.Validator{{Key: a.Key, Stake: 7, Addr: goldenKeyA}, {Key: b.Key, Stake: 3, Addr: goldenKeyB}},
		Params:     dag.Params{Chain: "orca/" + hash.String(), MaxTransactionBytes: 262165, MaxPayloadBytes: 1048576},
		Format:     chain.Format2, MaxBlockBytes: 55600190, EpochLength: time.Nanosecond,
	}, o.chain)

	before, err := o.start(&abci.ResponseInitChain{Validators: o.founders.toUpdates()})
	require.NoError(t, err)
	f := o.frame(before, &chain.Block{Height: 1, Time: time.Unix(0x60000001, 9), Validators: o.chain.Validators, Participants: []dag.Author{0}})
	x := executor{&Node{origin: o, calls: t.Context(), config: Config{Application: goldenApp{}, Logger: slog.New(slog.DiscardHandler)}}}
	e, err := x.finalize(before, f, f.fill([][]byte{[]byte("tx")}, []byte{1}))
	require.NoError(t, err)
	require.NoError(t, e.block.ValidateBasic())
	decoded, err := decodeState(e.record)
	require.NoError(t, err)
	require.Equal(t, e.after, decoded)
	assert.Equal(t, "e1d010694e506666d905b007ce1c88e9ec81130b56d090703447180e6798cdb0", before.State().String())
	assert.Equal(t, "332E22C8D51178FCCA94AED0A8026E9ACE7B898F74CAE9C01929E0EC1DA34900:1:4B985C2219D0", e.after.id.String())
	assert.Equal(t, "9a6301447cbf00b4e8df9c9646112681ca7bbeabebdeaee55c956ed2bd5362a3", e.after.State().String())
	assert.Equal(t, &chain.Settings{
		Params: o.chain.Params, Format: chain.Format2, MaxBlockBytes: 1 << 21, MaxBlockWeight: 9, EpochLength: time.Nanosecond,
	}, o.result(e.after).Settings)
}
