package main

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

func linesOf(t *testing.T, a answer) (lines []line) {
	t.Helper()
	require.Equal(t, http.StatusOK, a.code, a.body)
	for a.body = range strings.Lines(a.body) {
		lines = append(lines, decode[line](t, a))
	}
	return lines
}

func (c *cluster) page(query ...any) []line {
	c.t.Helper()
	return linesOf(c.t, c.get(0, "/v1/commits?"+fmt.Sprint(query...)))
}

func progress(index consensus.Index) line { return line{Index: index, Transactions: [][]byte{}} }

func isEmpty(commit line) bool { return len(commit.Transactions) == 0 }

// commitUntilAnEmptyOneFollows returns the last commit that has a transaction. Whether the
// validators make another before they fall idle depends on their timing.
func (c *cluster) commitUntilAnEmptyOneFollows() (index consensus.Index) {
	eventually(c.t, "an empty commit follows", func() bool {
		index = c.commit(0, "more")
		return len(c.page("wait=50ms&after=", index)) > 0
	})
	return index
}

// frozenHistory returns a node whose commits stay as they are, because its peer has stopped.
// At least three of them have a transaction, and the last is empty.
func frozenHistory(t *testing.T) (c *cluster, all, full []line) {
	c = newCluster(t, 2, slowToNotice)
	stops := []func(){c.start(0, defaultLimits()), c.start(1, defaultLimits())}
	c.commit(0, "first")
	c.commit(0, "second")
	c.commitUntilAnEmptyOneFollows()
	for _, stop := range stops {
		stop()
	}
	c.start(0, defaultLimits())
	all = c.history(0, 0)
	full = slices.DeleteFunc(slices.Clone(all), isEmpty)
	require.GreaterOrEqual(t, len(full), 3)
	return c, all, full
}

func TestAReaderSkipsAndLimits(t *testing.T) {
	t.Parallel()
	c, all, full := frozenHistory(t)
	newest := all[len(all)-1].Index
	for query, want := range map[string][]line{
		"skip_empty=false":                    all,
		"limit=2":                             all[:2],
		"after=1&limit=2":                     all[1:3],
		"limit=18446744073709551615":          all,
		"limit=2&follow=true":                 all[:2],
		"wait=5m":                             all,
		"skip_empty=true":                     append(slices.Clone(full), progress(newest)),
		"skip_empty=true&limit=2":             full[:2],
		"skip_empty=true&limit=3&follow=true": full[:3],
		"skip_empty=true&limit=1&wait=5m":     full[:1],
		"after=999999&skip_empty=true":        {progress(999999)},
		fmt.Sprint("skip_empty=true&wait=10ms&after=", full[len(full)-1].Index): {progress(newest)},
	} {
		require.Equal(t, want, c.page(query), query)
	}

	require.Equal(t, fmt.Sprint(newest), c.get(0, "/v1/commits?limit=1").header.Get("Orderer-Last-Index"))

	// In HTTP/1.0 a limited answer ends cleanly, and not with the reset that marks a cut.
	_, body := c.getOld("/v1/commits?limit=1")
	content, err := io.ReadAll(body)
	require.NoError(t, err)
	require.Equal(t, 1, strings.Count(string(content), "\n"))

	var paged []line
	for after := consensus.Index(0); after < newest; after = paged[len(paged)-1].Index {
		paged = append(paged, c.page("skip_empty=true&limit=1&after=", after)...)
	}
	require.Equal(t, append(full, progress(newest)), paged)
}

func TestAReaderStartsFromTheLatest(t *testing.T) {
	t.Parallel()
	c, _ := startAlone(t, func(*limits) {})
	c.commit(0, "old")
	var status status
	eventually(t, "the validator is idle", func() bool {
		status = c.status(0)
		return status.State == consensus.StateIdle && status.Committed == status.Ordered
	})
	require.Empty(t, c.page("after=latest"))
	require.Empty(t, c.page("after=latest&wait=10ms"))
	a := c.get(0, "/v1/commits?after=latest&skip_empty=true")
	require.Equal(t, fmt.Sprintf(`{"index":%d,"transactions":[]}`+"\n", status.Committed), a.body)
	require.Equal(t, fmt.Sprint(status.Committed), a.header.Get("Orderer-After-Index"))

	behind, err := latestKnown(consensus.Status{State: consensus.StateOrdering, Committed: 5, Ordered: 9})
	require.NoError(t, err)
	require.EqualValues(t, 9, behind)
}

func TestAValidatorThatCannotOrderSendsReadersOfNewCommitsAway(t *testing.T) {
	t.Parallel()
	c, all, _ := frozenHistory(t)
	newest := all[len(all)-1].Index
	for _, query := range []string{"after=latest", "after=latest&follow=true", fmt.Sprint("wait=10ms&after=", newest)} {
		requireProblem(t, c.get(0, "/v1/commits?"+query), http.StatusServiceUnavailable, "starting")
	}

	// It still gives what it has.
	require.Empty(t, c.page("after=", newest))
	require.Equal(t, http.StatusOK, c.get(0, "/v1/commits/latest/raw").code)
}

func TestALongPollEndsWithTheNextTransaction(t *testing.T) {
	t.Parallel()
	c, _ := startAlone(t, func(l *limits) { l.streams = 1 })
	polled := c.hold(fmt.Sprint("/v1/commits?skip_empty=true&wait=5m&after=", c.commit(0, "old")), "/v1/commits?limit=1")
	index := c.commit(0, "new")
	a := <-polled
	lines := linesOf(t, a)
	require.Equal(t, index, lines[0].Index)
	require.Equal(t, [][]byte{[]byte("new")}, lines[0].Transactions)
	require.Equal(t, fmt.Sprint(lines[len(lines)-1].Index), a.header.Get("Orderer-Last-Index"))
}

func TestAFollowerThatSkipsLearnsHowFarItHasGot(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2)
	c.start(0, defaultLimits())
	c.start(1, defaultLimits())
	old := c.commit(0, "old")
	follower := c.followWith("after=latest&skip_empty=true&heartbeat=10ms")
	index := c.commitUntilAnEmptyOneFollows()

	var commits []line
	for position := consensus.Index(0); position <= index; { // only empty commits come after it
		var next line
		require.NoError(t, follower.Decode(&next))
		require.GreaterOrEqual(t, next.Index, position)
		position = next.Index
		if next.Digest != (crypto.Digest{}) {
			commits = append(commits, next)
		}
	}
	require.Equal(t, slices.DeleteFunc(c.history(0, old), isEmpty), commits)
}

func TestOnlyAReaderThatAsksGetsHeartbeats(t *testing.T) {
	plain, err := parseCommitsQuery("after=3&follow=true")
	require.NoError(t, err)
	require.Zero(t, plain.heartbeat)
	skipping, err := parseCommitsQuery("skip_empty=true&follow=true")
	require.NoError(t, err)
	require.Equal(t, usualHeartbeat, skipping.heartbeat)
}

func TestHeartbeatsDoNotHoldAReaderAtAValidatorThatCannotOrder(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2)
	c.start(0, defaultLimits())
	require.Equal(t, []line{progress(0)}, c.page("follow=true&heartbeat=10ms"))
}
