package consensus_test

import (
	"context"
	"fmt"
	"iter"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/consensustest"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

type (
	options = consensustest.Options
	cluster = consensustest.Cluster
)

// inCluster runs a test in virtual time, where a sleep takes no real time. The
// test also fails if it leaves a goroutine behind.
func inCluster(t *testing.T, n int, o options, test func(*testing.T, *cluster)) {
	synctest.Test(t, func(t *testing.T) { test(t, consensustest.New(t, n, o)) })
}

// within returns a context that ends a hanging test with an error.
func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// shallowInterval returns a MinRoundInterval for tests with a shallow horizon. There a validator that returns may
// wait seconds for its first transaction, which at the default pace takes thousands of empty rounds.
func shallowInterval() time.Duration { return testsize.Pick(20*time.Millisecond, 0) }

// order commits count transactions one after another, and returns the last index.
func order(t *testing.T, core *consensus.Core, count int) (index consensus.Index) {
	t.Helper()
	ctx := within(t, 5*time.Minute)
	for i := range count {
		var err error
		index, err = core.SubmitWait(ctx, fmt.Append(nil, "tx ", i))
		require.NoError(t, err)
	}
	return index
}

// read returns the commits after one index and up to another.
func read(t *testing.T, core *consensus.Core, after, last consensus.Index) (commits []consensus.Commit) {
	t.Helper()
	for commit, err := range core.Commits(within(t, time.Minute), after) {
		require.NoError(t, err)
		require.Equal(t, after+1+consensus.Index(len(commits)), commit.Index)
		commits = append(commits, commit)
		if commit.Index == last {
			break
		}
	}
	return commits
}

// nextError returns the error, if any, with which a cursor starts.
func nextError(ctx context.Context, core *consensus.Core, after consensus.Index) (err error) {
	for _, err = range core.Commits(ctx, after) {
		break
	}
	return err
}

func requireSame(t *testing.T, want, got []consensus.Commit) {
	t.Helper()
	require.Len(t, got, len(want))
	for i := range want {
		require.Equal(t, want[i].Bytes(), got[i].Bytes(), "commit %d", want[i].Index)
	}
}

// occurrences counts how often each transaction occurs.
func occurrences(commits []consensus.Commit) map[string]int {
	counts := make(map[string]int)
	for _, commit := range commits {
		for tx := range commit.Transactions() {
			counts[string(tx)]++
		}
	}
	return counts
}

// alone returns the config of member 0, whose peers are absent.
func alone(t *testing.T, cast dagtest.Cast) consensus.Config {
	endpoint, err := transport.NewMemory().Open(cast.Member(0).Key)
	require.NoError(t, err)
	return consensus.Config{Committee: cast.Committee, Signer: cast.Keys[0], Transport: endpoint, Storage: wal.NewMemory()}
}

// run starts a Core, and returns a function that stops it and returns its result.
func run(t *testing.T, config consensus.Config) (*consensus.Core, func() error) {
	core, err := consensus.New(config)
	require.NoError(t, err)
	return core, launch(t, core)
}

// launch is run for a Core that the test has made.
func launch(t *testing.T, core *consensus.Core) func() error {
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error, 1)
	go func() { result <- core.Run(ctx) }()
	stop := sync.OnceValue(func() error {
		cancel()
		return <-result
	})
	t.Cleanup(func() { _ = stop() })
	return stop
}

// hookedStorage calls before ahead of each operation, which fails if it does.
type hookedStorage struct {
	consensus.Storage
	before func(operation string) error
}

func (s hookedStorage) Append(records ...[]byte) (uint64, error) {
	if err := s.before("append"); err != nil {
		return 0, err
	}
	return s.Storage.Append(records...)
}

func (s hookedStorage) Sync() error {
	if err := s.before("sync"); err != nil {
		return err
	}
	return s.Storage.Sync()
}

func (s hookedStorage) Trim(before uint64) error {
	if err := s.before("trim"); err != nil {
		return err
	}
	return s.Storage.Trim(before)
}

func (s hookedStorage) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for record, err := range s.Storage.Read(from) {
			if err == nil {
				err = s.before("read")
			}
			if !yield(record, err) || err != nil {
				return
			}
		}
	}
}

// tappedTransport shows each message to tap, and sends it if that returns true.
type tappedTransport struct {
	consensus.Transport
	tap func(to crypto.PublicKey, msg []byte) bool
}

func (t tappedTransport) Send(to crypto.PublicKey, msg []byte) bool {
	return t.tap(to, msg) && t.Transport.Send(to, msg)
}

func restart(t *testing.T, c *cluster, i int) {
	t.Helper()
	require.NoError(t, c.Stop(i))
	c.Start(i)
}
