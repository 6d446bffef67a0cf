package format_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestShares(t *testing.T) {
	const least = 2 * (256<<10 + 32)
	for _, c := range []struct {
		validators, blockBytes, txBytes int
		// share is 0 if the genesis is refused.
		share int
	}{
		{validators: 6, share: 64 << 20 / 6},
		{validators: 127, share: 64 << 20 / 127},
		{validators: 128, share: least},
		{validators: 1024, share: least},
		{validators: 1024, blockBytes: 1 << 30, share: 1 << 20},
		{validators: 7, blockBytes: 7 * least, share: least},
		{validators: 8, blockBytes: 8*least - 1},
		{validators: 150, blockBytes: 100 * least, share: least},
		{validators: 150, blockBytes: 100*least - 1},
		{validators: 1023, blockBytes: 128 << 20, txBytes: 512 << 10, share: 2 * (512<<10 + 32)},
		{validators: 1024, blockBytes: 128 << 20, txBytes: 512 << 10},
	} {
		g := chaintest.Genesis(c.validators)
		g.MaxBlockBytes = c.blockBytes
		g.Params.MaxTransactionBytes = c.txBytes
		rules, err := format.NewRules(g)
		if c.share == 0 {
			require.ErrorIs(t, err, format.ErrBadValidators, "%+v", c)
			continue
		}
		require.NoError(t, err, "%+v", c)
		require.Equal(t, c.share, rules.First.Share(), "%+v", c)
	}
}

func TestAFullBlockOfALargeCommitteeCanBeRead(t *testing.T) {
	const validators, txBytes = 150, 10_000
	g := chaintest.Genesis(validators)
	g.Params.MaxTransactionBytes = txBytes
	g.MaxBlockBytes = 100 * 2 * format.Cost(txBytes)
	rules := chaintest.Rules(t, g)
	largest := format.AppendTransaction(nil, strings.Repeat("x", txBytes))
	commit := format.Commit{Index: 1, Time: dag.Time(time.Hour)}
	for author := range dag.Author(validators) {
		commit.Proposals = append(commit.Proposals, chaintest.Proposal(author, largest, largest, largest))
	}
	built := format.NewBuilder(rules.Start()).Add(commit).Entry
	chaintest.Sign(t, rules.First, built.Header, chaintest.UpTo(validators)...)

	feed := slices.Concat(format.Frame(built.Header, true), built.Body)
	parser := format.NewFeedParser(rules.Start())
	for len(feed) > 0 {
		field := feed[:parser.Need()]
		feed = feed[len(field):]
		_, err := parser.Take(field)
		require.NoError(t, err)
	}
	block, err := rules.First.Block(built.Head, built.Body)
	require.NoError(t, err)
	require.Len(t, block.Transactions, 2*validators)
}
