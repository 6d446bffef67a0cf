package format_test

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A history is made-up headers of a chain of six, whose first block changes it to the second format.
type history struct {
	t       testing.TB
	rules   *format.Rules
	at      format.Place
	headers []*format.Header
}

func newHistory(t testing.TB) *history {
	rules := chaintest.Rules(t, chaintest.Genesis(6))
	h := &history{t: t, rules: rules, at: rules.Start()}
	settings := format.Settings{Format: format.Format2, MaxBlockWeight: 7, EpochLength: time.Minute, Params: dag.Params{Overlap: 2, Budget: &dag.Budget{Byzantine: 1}}}
	h.add(format.Result{Settings: &settings}, 0, 1, 2, 3)
	return h
}

// add makes the next header from a result, a second after the last.
func (h *history) add(result format.Result, signers ...int) *format.Header {
	e := h.at.Epoch
	head := format.Head{
		Format: e.Rules.Format, Height: h.at.Height + 1, Epoch: e.Number, Time: h.at.Time + dag.Time(time.Second),
		Previous: h.at.Hash, Origin: e.Origin,
	}
	if head.Format == format.Format2 {
		head.Parent = h.at.Digest
	}
	header, err := e.Conclude(head, h.at.Pending, result, nil)
	require.NoError(h.t, err)
	h.at, err = e.Beyond(chaintest.Sign(h.t, e, header, signers...))
	require.NoError(h.t, err)
	h.headers = append(h.headers, header)
	return header
}

func stateOf(b byte) format.Result { return format.Result{State: [32]byte{b}} }

// sampleFork has a header 2 on one side, and a header 4 on the other, whose ancestors are not strong.
func sampleFork(t testing.TB) (*format.Rules, *format.Fork) {
	left, right := newHistory(t), newHistory(t)
	left.add(stateOf(1), 0, 1, 2, 3, 4)
	right.add(stateOf(2), 1, 2, 3, 5)
	right.add(format.Result{Validators: chaintest.Validators(0, 1, 2, 3, 4, 6)}, 1, 2, 3, 5)
	right.add(stateOf(3), 0, 1, 2, 3, 5)
	check := format.NewForkCheck(left.rules, nil, left.headers)
	for _, h := range right.headers {
		fork, err := check.Take(h)
		require.NoError(t, err)
		if fork != nil {
			return left.rules, fork
		}
	}
	require.Fail(t, "the check has found no fork")
	return nil, nil
}

func TestGoldenBytesOfSettingsAndForks(t *testing.T) {
	_, fork := sampleFork(t)
	h := newHistory(t)
	switching := h.headers[0]
	pending := fork.Second
	require.Len(t, pending.Pending, 2)
	var got strings.Builder
	for _, line := range []struct {
		name string
		data []byte
	}{
		{"amendment", switching.Amendment},
		{"amending-header", switching.Encode()},
		{"digest", new(switching.Digest())[:]},
		{"fingerprint", new(h.at.Epoch.Committee.Fingerprint())[:]},
		{"pending-header", pending.Encode()},
		{"digest", new(pending.Digest())[:]},
		{"statement", new(h.at.Epoch.Statement(pending.Digest()))[:]},
		{"fork", fork.Encode()},
	} {
		_, _ = fmt.Fprintf(&got, "%s %x\n", line.name, line.data)
	}
	want, err := os.ReadFile("testdata/amended.txt")
	require.NoError(t, err)
	require.Equal(t, string(want), got.String())
}

func TestAForkNamesJustThoseWhoSignedBoth(t *testing.T) {
	rules, fork := sampleFork(t)
	blame, err := fork.Verify(rules)
	require.NoError(t, err)
	require.True(t, blame.Strong)
	require.ElementsMatch(t, chaintest.Validators(0, 1, 2, 3), blame.Signers)
	proof := fork.Encode()
	for i := range proof {
		changed := bytes.Clone(proof)
		changed[i] ^= 1
		require.Error(t, verifyFork(rules, changed), "byte %d", i)
	}
}

func verifyFork(rules *format.Rules, proof []byte) error {
	fork, err := format.DecodeFork(proof)
	if err == nil {
		_, err = fork.Verify(rules)
	}
	return err
}

func TestNoProofCanBeMadeFromOneChain(t *testing.T) {
	h := newHistory(t)
	for i := range 4 {
		h.add(stateOf(byte(i)), 0, 1, 2, 3, 4)
	}
	h.add(format.Result{Settings: &format.Settings{Format: format.Format2}}, 0, 1, 2, 3, 4)
	h.add(stateOf(9), 0, 1, 2, 3, 4)
	_, other := sampleFork(t)
	pieces := append([]*format.Header{other.Links[0]}, h.headers...)
	for _, first := range h.headers {
		for _, second := range h.headers {
			for subset := range 1 << len(pieces) {
				fork := format.Fork{Origin: h.headers[0].SignedBy(nil), First: first, Second: second}
				for i, link := range pieces {
					if subset>>i&1 == 1 {
						fork.Links = append(fork.Links, link.SignedBy(nil))
					}
				}
				if len(fork.Links) <= 3 && (subset == 0 || first.Epoch == 1 && second.Epoch == 1) {
					_, err := fork.Verify(h.rules)
					require.Error(t, err, "%d and %d with links %b", first.Height, second.Height, subset)
				}
			}
		}
	}
}

func TestHeadersThatAreOnlySignedBlameThoseWhoSignedBoth(t *testing.T) {
	left, right := newHistory(t), newHistory(t)
	fork := format.NewFork(left.headers[0], left.add(stateOf(1), 0, 1, 2, 3), right.add(stateOf(2), 2, 3, 4, 5))
	blame, err := fork.Verify(left.rules)
	require.NoError(t, err)
	require.False(t, blame.Strong)
	require.ElementsMatch(t, chaintest.Validators(2, 3), blame.Signers)

	fork.Second = fork.Second.SignedBy(fork.Second.Signatures[1:])
	_, err = fork.Verify(left.rules)
	require.ErrorContains(t, err, "hold stake 3, less than 4")
}

// An honest validator may have signed both, since it keeps no record of such votes.
func TestHeadersOfTheFirstFormatBlameNobody(t *testing.T) {
	rules := chaintest.Rules(t, chaintest.Genesis(6))
	left := &history{t: t, rules: rules, at: rules.Start()}
	right := *left
	_, err := format.NewFork(nil, left.add(stateOf(1), 0, 1, 2, 3, 4), right.add(stateOf(2), 0, 1, 2, 3, 4)).Verify(rules)
	require.ErrorIs(t, err, format.ErrFormat1Fork)
	require.ErrorContains(t, err, "headers 1 and 1 conflict")
}

// Whatever passes for a proof names only those who did sign both, and has one encoding.
func FuzzFork(f *testing.F) {
	rules, fork := sampleFork(f)
	f.Add(fork.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		fork, err := format.DecodeFork(data)
		if err != nil {
			return
		}
		require.Equal(t, data, fork.Encode())
		if blame, err := fork.Verify(rules); err == nil {
			require.Subset(t, chaintest.Validators(0, 1, 2, 3), blame.Signers)
			require.GreaterOrEqual(t, len(blame.Signers), 2)
		}
	})
}

// Settings that a header has either fail, or give rules under which blocks can be made.
func FuzzAmendment(f *testing.F) {
	h := newHistory(f)
	f.Add([]byte(h.headers[0].Amendment))
	f.Add([]byte{0, 2})
	f.Fuzz(func(t *testing.T, data []byte) {
		ending := *h.headers[0]
		ending.Amendment = data
		next, err := h.rules.Following(&ending)
		if err != nil {
			return
		}
		same, err := next.Rules.Amend(next.Rules.Settings, next.Validators, 5)
		require.NoError(t, err)
		require.Same(t, next.Rules, same)
		require.GreaterOrEqual(t, next.Share(), 2*next.Rules.MaxCost())
		require.Positive(t, next.WeightShare())
	})
}

// A ForkCheck finds no fork in any feed but one that the validators have signed, and each header has one encoding.
func FuzzAudit(f *testing.F) {
	h := newHistory(f)
	h.add(stateOf(1), 0, 1, 2, 3, 4)
	h.add(format.Result{Validators: chaintest.Validators(0, 1, 2, 3, 4, 6)}, 0, 1, 2, 3, 4)
	var feed []byte
	for _, header := range h.headers {
		feed = append(feed, format.Frame(header, false)...)
	}
	f.Add(feed)
	f.Fuzz(func(t *testing.T, data []byte) {
		check := format.NewForkCheck(h.rules, nil, h.headers[:2])
		var parser format.HeaderParser
		for len(data) >= parser.Need() {
			field := data[:parser.Need()]
			data = data[len(field):]
			entry, err := parser.Take(field)
			if err != nil {
				return
			}
			if entry != nil {
				require.Equal(t, field, entry.Encode())
				h.at.Epoch.Changed(entry.Pending)
				fork, _ := check.Take(entry.Header)
				require.Nil(t, fork)
			}
		}
	})
}
