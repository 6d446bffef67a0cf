package abcinode

import (
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A timeline is a chain of Version2 with two validators, in virtual time.
type timeline struct {
	t *testing.T
	origin
	*state
	a, b Validator
}

func newTimeline(t *testing.T) *timeline {
	l := &timeline{t: t}
	l.a, l.b = goldenValidators(t)
	var err error
	l.origin, err = Genesis{Version: Version2, ChainID: "orca", Time: time.Unix(1, 0), Validators: []Validator{l.a, l.b}}.resolve()
	require.NoError(t, err)
	l.state, err = l.start(new(abci.ResponseInitChain))
	require.NoError(t, err)
	return l
}

// block adds one in which only a takes part, unless all do.
func (l *timeline) block(after time.Duration, all bool, updates ...Validator) {
	s := &state{Commitment: Commitment{Height: l.Height + 1}, time: l.time.Add(after)}
	participants := validatorSet{l.a.member()}
	if all {
		participants = l.seated
	}
	l.countVotes(l.state, s, participants)
	response := new(abci.ResponseFinalizeBlock)
	for _, v := range updates {
		response.ValidatorUpdates = append(response.ValidatorUpdates, abci.Ed25519ValidatorUpdate(v.Key[:], v.Power))
	}
	require.NoError(l.t, l.advance(l.state, s, 0, response))
	l.state = s
}

func TestAValidatorIsAbsentOnlyAfterFiveSecondsAndTwoBlocks(t *testing.T) {
	l := newTimeline(t)
	absent := func() bool { return l.votes.Votes[1].BlockIdFlag == cmtproto.BlockIDFlagAbsent }
	for range 50 {
		l.block(100*time.Millisecond, false)
		require.False(t, absent())
	}
	l.block(100*time.Millisecond, false)
	require.True(t, absent())

	l.block(time.Second, true)
	require.False(t, absent())
	l.block(time.Hour, false)
	require.False(t, absent())
	l.block(time.Hour, false)
	require.True(t, absent())
}

func TestPowersWaitForTheirSeatsAndKeysDoNot(t *testing.T) {
	l := newTimeline(t)
	power := func(of Validator) int64 { return l.seated.byAddress()[of.member().address].power }
	l.block(time.Second, true, Validator{l.a.Key, 8})
	l.block(time.Second, true, Validator{l.a.Key, 9})
	require.EqualValues(t, 8, power(l.a), "the first change after a quiet time")

	l.block(powerDelay-time.Millisecond, true)
	require.EqualValues(t, 8, power(l.a))
	require.EqualValues(t, 9, l.next[0].power)
	l.block(time.Millisecond, true, Validator{l.a.Key, 10}, Validator{Key: l.b.Key})
	require.EqualValues(t, 9, power(l.a))

	l.block(time.Millisecond, true)
	require.EqualValues(t, 10, power(l.a))
	require.Zero(t, power(l.b))
}

// An epoch of a block or two has only the validators that were first, and any account can begin one.
func TestSeatsThatChangeWithoutPauseMakeNobodyAbsent(t *testing.T) {
	for _, pause := range []time.Duration{100 * time.Millisecond, time.Minute} {
		l := newTimeline(t)
		_, key := crypto.GenerateKey()
		absent := func() bool { return l.votes.Votes[1].BlockIdFlag == cmtproto.BlockIDFlagAbsent }
		for i := range int64(200) {
			l.block(pause, i < 2, Validator{Key: key, Power: 1 - i%2})
			require.Equal(t, l.b.member().toABCI(), l.votes.Votes[1].Validator)
			require.False(t, absent(), "block %d", l.Height)
		}
		for range 70 {
			l.block(pause, false)
		}
		require.True(t, absent())
	}
}

// Anyone can register the negative of a public key, and only one of the two gets a seat.
func TestAKeysOtherFormKeepsItsOwnerOutOnlyUntilItIsAbsent(t *testing.T) {
	l := newTimeline(t)
	_, key := crypto.GenerateKey()
	owner := Validator{Key: key, Power: 2}
	key[31] ^= 0x80
	squatter := Validator{Key: key, Power: 1}
	seated := func(v Validator) bool { return l.seated.has([]byte(v.member().address)) }
	l.block(time.Second, true, squatter)
	l.block(time.Second, true, owner)
	l.block(time.Second, false)
	require.True(t, seated(squatter))
	for range 5 {
		l.block(time.Second, false)
	}
	require.True(t, seated(owner))
	require.False(t, seated(squatter))

	squatter.Power = 3
	l.block(time.Second, true, squatter)
	for range 5 {
		l.block(powerDelay, true)
	}
	require.True(t, seated(owner), "it takes part, so more power does not displace it")
}
