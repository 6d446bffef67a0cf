package format_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// treeHash is the Merkle Tree Hash, as section 2.1 of RFC 6962 defines it.
func treeHash(leaves [][]byte) crypto.Digest {
	switch len(leaves) {
	case 0:
		return sha256.Sum256(nil)
	case 1:
		return sha256.Sum256(slices.Concat([]byte{0}, leaves[0]))
	}
	split := 1
	for 2*split < len(leaves) {
		split *= 2
	}
	left := treeHash(leaves[:split])
	right := treeHash(leaves[split:])
	return sha256.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
}

func TestTheRootIsThatOfRFC6962(t *testing.T) {
	empty := format.Receipts(nil).Summary().Root
	require.Equal(t, "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855", fmt.Sprintf("%x", empty[:]))

	random := rand.New(rand.NewPCG(1, 2))
	var ids []crypto.Digest
	var outcomes []format.Outcome
	var leaves [][]byte
	for count := range uint32(270) {
		list, err := format.NewReceipts(ids, outcomes)
		require.NoError(t, err)
		require.True(t, bytes.Equal(slices.Concat(leaves...), list))
		require.Equal(t, format.Summary{Root: treeHash(leaves), Count: count, Size: uint32(len(list))}, list.Summary())
		require.Equal(t, ids, list.IDs())

		id := format.ID(fmt.Append(nil, count))
		outcome := format.Outcome{Code: random.Uint32(), Data: make([]byte, format.MaxOutcomeBytes>>random.IntN(12))}
		leaf := binary.BigEndian.AppendUint32(id[:], outcome.Code)
		leaf = binary.BigEndian.AppendUint32(leaf, uint32(len(outcome.Data)))
		ids = append(ids, id)
		outcomes = append(outcomes, outcome)
		leaves = append(leaves, append(leaf, outcome.Data...))
	}
}

// Whatever a list holds, its summary is that of its whole receipts, and of its whole length.
func FuzzReceipts(f *testing.F) {
	list, err := format.NewReceipts([]crypto.Digest{{1}, {2}}, []format.Outcome{{}, {Code: 3, Data: []byte("no")}})
	require.NoError(f, err)
	f.Add([]byte(list))
	f.Add([]byte(list[:len(list)-1]))
	f.Fuzz(func(t *testing.T, data []byte) {
		var leaves [][]byte
		for receipt, encoded := range format.Receipts(data).All() {
			if again, err := format.NewReceipts([]crypto.Digest{receipt.ID}, []format.Outcome{receipt.Outcome}); err == nil {
				require.Equal(t, encoded, again)
			}
			leaves = append(leaves, encoded)
		}
		require.True(t, bytes.HasPrefix(data, slices.Concat(leaves...)))
		want := format.Summary{Root: treeHash(leaves), Count: uint32(len(leaves)), Size: uint32(len(data))}
		require.Equal(t, want, format.Receipts(data).Summary())
	})
}

// A parser asks for memory by the sizes in a header, so even a true header must not name any size.
func TestNoHeaderMakesAReaderAskForMoreThanABlockCanHave(t *testing.T) {
	const prefixBytes = 5
	b := newBench(t, 1, 16, 0, 0)
	entry, err := b.draft([]offer{b.offer(0, format.Traits{})}).Finish(b.at, format.Choice{})
	require.NoError(t, err)
	entry.Size = math.MaxUint32
	entry.Receipts.Size = math.MaxInt32

	frame := format.Frame(entry.Header, true)
	receipts := format.NewReceiptsParser(entry.Ref())
	_, err = receipts.Take(frame[:prefixBytes])
	require.NoError(t, err)
	_, err = receipts.Take(frame[prefixBytes:])
	require.ErrorContains(t, err, "more than those of any block")

	frame = format.Frame(chaintest.Sign(t, b.rules.First, entry.Header, 0), true)
	blocks := format.NewFeedParser(b.at)
	_, err = blocks.Take(frame[:prefixBytes])
	require.NoError(t, err)
	_, err = blocks.Take(frame[prefixBytes:])
	require.ErrorContains(t, err, "more than Genesis.MaxBlockBytes allows")
}

func TestAFullBlockOfTheSecondFormatCanBeReadOnlyAfterItsParent(t *testing.T) {
	const validators, txBytes = 6, 10_000
	g := chaintest.Genesis(validators)
	g.Format = format.Format2
	g.Params.MaxTransactionBytes = txBytes
	g.MaxBlockBytes = validators * 2 * format.Cost(txBytes)
	rules := chaintest.Rules(t, g)
	b := &bench{t: t, rules: rules, at: rules.Start()}
	var offers []offer
	for i := range 3 * validators {
		o := b.offer(i%validators, format.Traits{})
		o.Sender = fmt.Sprintf("%*d", txBytes-len(o.bytes()), i)
		require.NoError(t, rules.First.CheckEnvelope(b.envelope(o), nil))
		offers = append(offers, o)
	}
	d := b.draft(offers)
	choice, err := d.Choose(rules.Start(), rules.NewWindow(0), b)
	require.NoError(t, err)
	require.Len(t, choice.Transactions, 2*validators)
	built, err := d.Finish(b.at, choice)
	require.NoError(t, err)
	built.Receipts.Count = 2 * validators
	chaintest.Sign(t, rules.First, built.Header, chaintest.UpTo(validators)...)
	read := func(after format.Place) (entry *format.Entry, err error) {
		parser := format.NewFeedParser(after)
		for feed := bytes.NewBuffer(slices.Concat(format.Frame(built.Header, true), built.Body)); entry == nil && err == nil; {
			entry, err = parser.Take(feed.Next(parser.Need()))
		}
		return entry, err
	}
	entry, err := read(b.at)
	require.NoError(t, err)
	block, err := rules.First.Block(entry.Head, entry.Body)
	require.NoError(t, err)
	require.Equal(t, choice.Transactions, block.Transactions)

	b.at.Digest[0]++
	_, err = read(b.at)
	require.ErrorContains(t, err, "does not follow")
}

// The builder opens each envelope that has passed the check.
func FuzzEnvelope(f *testing.F) {
	b := newBench(f, 1, 16, 0, 0)
	whole := b.rules.AppendEnvelope(nil, format.Label{Stamp: 7, Priority: -2}, "tx")
	for size := range whole {
		f.Add(whole[:size+1])
	}
	f.Fuzz(func(t *testing.T, envelope []byte) {
		if len(envelope) == 0 || b.rules.First.CheckEnvelope(envelope, nil) != nil || envelope[0] != format.EnvelopeTransaction {
			return
		}
		commit := format.Commit{Index: 1, Time: math.MaxInt64, Proposals: []format.Proposal{chaintest.Proposal(0, envelope)}}
		candidate := format.NewBuilder(b.at).Add(commit).Candidates[0]
		require.NotEmpty(t, candidate.Data)
		require.Equal(t, envelope, b.rules.AppendEnvelope(nil, candidate.Label, string(candidate.Data)))
	})
}
