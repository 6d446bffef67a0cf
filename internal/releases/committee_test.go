package releases

import (
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"net"
	"net/rpc"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/transport"
)

const (
	members = 6
	// patience bounds every wait. Only a failing test uses it up.
	patience = time.Minute
)

// A member is one validator, over all its processes.
type member struct {
	*Host
	author  dag.Author
	program string
	// skipped is the commit whose checkpoint it has last started from, and checkpointFile has that.
	skipped        consensus.Index
	checkpointFile string
}

// call makes one of the calls that ./validator serves. If no process runs, it waits for the next.
func (m *member) call(ctx context.Context, method string, argument, reply any) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", m.ClientAddr)
	if err != nil {
		return err
	}
	client := rpc.NewClient(conn)
	context.AfterFunc(ctx, func() { _ = client.Close() })
	return client.Call("Core."+method, argument, reply)
}

// ask is call for a call that must succeed.
func ask[Reply any](m *member, method string, argument any) (reply Reply) {
	m.t.Helper()
	require.NoError(m.t, m.call(m.t.Context(), method, argument, &reply), "%s of validator %d", method, m.author)
	return reply
}

// A committee is six validators in processes of their own, and clients that keep them all busy.
type committee struct {
	dagtest.Cast
	t       *testing.T
	members []*member
	peers   []transport.Peer
	params  dag.Params
	clients *clients
	// history has each commit that any member has shown so far.
	history map[consensus.Index]consensus.Commit
}

// newCommittee starts every member with the same program.
func newCommittee(t *testing.T, params dag.Params, program string) *committee {
	c := &committee{Cast: dagtest.Equal(members, params), t: t, params: params, history: make(map[consensus.Index]consensus.Commit)}
	for author := range dag.Author(members) {
		m := &member{Host: NewHost(t), author: author, program: program}
		c.members = append(c.members, m)
		c.peers = append(c.peers, transport.Peer{Key: c.Member(author).Key, Addr: m.PeerAddr})
	}
	c.start(c.members...)
	c.clients = startClients(t, c.members)
	c.awaitProgress(c.members...)
	return c
}

// start runs the program of each member on that member's log.
func (c *committee) start(some ...*member) {
	for _, m := range some {
		settings, err := json.Marshal(map[string]any{
			"Peers":          c.peers,
			"Params":         c.params,
			"Seed":           hex.EncodeToString(c.Keys[m.author].(ed25519.PrivateKey).Seed()),
			"Dir":            m.Dir,
			"CheckpointFile": m.checkpointFile,
		})
		require.NoError(c.t, err)
		m.Start(m.program, string(settings))
	}
}

// kill sends SIGKILL to some members. It first notes the newest commit of each, whose digest covers all
// earlier ones, so that a later process cannot tell another story.
func (c *committee) kill(some ...*member) {
	for _, m := range some {
		newest := c.clients.newest(m)
		c.compare(m, newest-1, newest)
	}
	for _, m := range some {
		m.Kill()
	}
}

// crash kills some members at once, starts them again, and waits until every member commits.
func (c *committee) crash(some ...*member) {
	c.kill(some...)
	c.start(some...)
	c.awaitProgress(c.members...)
}

// awaitProgress waits until each of the members has acknowledged some more transactions.
func (c *committee) awaitProgress(some ...*member) {
	c.t.Helper()
	const more = 2 * clientsPerMember // The first of each client may be from before.
	goals := make(map[*member]int)
	for _, m := range some {
		goals[m] = c.clients.count(m) + more
	}
	for m, goal := range goals {
		reached := func() bool { return c.clients.count(m) >= goal }
		require.Eventually(c.t, reached, patience, 5*time.Millisecond, "validator %d commits nothing", m.author)
	}
}

// leaveBehind kills a member, and returns once the others have gone on for some rounds.
func (c *committee) leaveBehind(m, witness *member, rounds dag.Round) {
	c.kill(m)
	goal := ask[dag.Round](witness, "Round", struct{}{}) + rounds
	for ask[dag.Round](witness, "Round", struct{}{}) < goal {
		c.awaitProgress(witness)
	}
}

// catchUp has a member miss so much that it must read the logs of its peers. Their transports may have queued
// all the blocks of a short outage, so the outage is repeated at twice the length until that is not enough.
func (c *committee) catchUp(m, witness *member) {
	for rounds := 2 * c.params.Depth; rounds <= 32*c.params.Depth; rounds *= 2 {
		c.leaveBehind(m, witness, rounds)
		c.start(m)
		c.awaitProgress(c.members...)
		if ask[int64](m, "ReadRequests", struct{}{}) > 0 {
			return
		}
	}
	c.t.Fatalf("validator %d has never had to catch up", m.author)
}

// skipAhead has a member miss more rounds than the depth, and then start from a checkpoint that another has made.
func (c *committee) skipAhead(m, maker *member) {
	c.leaveBehind(m, maker, 2*c.params.Depth)
	m.skipped = c.clients.newest(maker)
	m.checkpointFile = filepath.Join(c.t.TempDir(), "checkpoint")
	require.NoError(c.t, os.WriteFile(m.checkpointFile, ask[[]byte](maker, "Checkpoint", m.skipped), 0o600))
	c.start(m)
	c.awaitProgress(c.members...)
	err := m.call(c.t.Context(), "Commits", span{After: m.skipped - 1, Last: m.skipped}, new([][]byte))
	require.ErrorContains(c.t, err, consensus.ErrTrimmed.Error(), "it has not used the checkpoint")
}

// prove has one member encode and certify its newest commit, and another verify both.
func (c *committee) prove(prover, verifier *member) {
	index := c.clients.newest(prover)
	proof := struct{ Commit, Certificate []byte }{
		Commit:      ask[[][]byte](prover, "Commits", span{After: index - 1, Last: index})[0],
		Certificate: ask[[]byte](prover, "Certificate", index),
	}
	require.Equal(c.t, index, ask[consensus.Index](verifier, "Verify", proof))
}

// A span is the commits after one index and up to another.
type span struct{ After, Last consensus.Index }

// compare requires that a member has no complaints, and that its commits are those of the history,
// which it extends.
func (c *committee) compare(m *member, after, last consensus.Index) {
	c.t.Helper()
	require.Empty(c.t, ask[[]string](m, "Complaints", struct{}{}), "validator %d", m.author)
	for _, encoded := range ask[[][]byte](m, "Commits", span{After: after, Last: last}) {
		commit, err := consensus.ParseCommit(c.Committee, encoded)
		require.NoError(c.t, err)
		after++
		require.Equal(c.t, after, commit.Index)
		known, seen := c.history[commit.Index]
		if seen {
			require.Equal(c.t, known.Digest, commit.Digest, "commit %d of validator %d", commit.Index, m.author)
		}
		c.history[commit.Index] = commit
	}
}

// finish stops the clients. It requires that all members replay the same commits from their logs, that no
// transaction is in those twice, and that each which was acknowledged is in the commit that its client was told.
func (c *committee) finish() {
	acknowledged := c.clients.stop()
	last := ask[consensus.Index](c.members[0], "Submit", []byte("the last"))
	for _, m := range c.members {
		c.compare(m, m.skipped, last)
	}
	require.Len(c.t, c.history, int(last))
	delivered := make(map[string]consensus.Index)
	for index, commit := range c.history {
		for tx := range commit.Transactions() {
			require.Zero(c.t, delivered[string(tx)], "%.20q is also in commit %d", tx, index)
			delivered[string(tx)] = index
		}
	}
	for tx, index := range acknowledged {
		require.Equal(c.t, index, delivered[tx], "the commit of %.20q", tx)
	}
	c.t.Logf("%d commits delivered %d transactions, of which %d were acknowledged", last, len(delivered), len(acknowledged))
}
