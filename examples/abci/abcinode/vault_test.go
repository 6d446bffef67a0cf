package abcinode_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/localnet"
)

// A vault is an application with snapshots, which like the Cosmos SDK writes a block into its working state in
// FinalizeBlock. Its state is a hash of all blocks, and a snapshot has that in vaultChunks chunks.
type vault struct {
	abci.BaseApplication
	// bug spoils the result of a block with the transaction "bug". crash may fail a call. verdict may answer a chunk.
	bug     bool
	crash   func(call string) error
	offered abci.ResponseOfferSnapshot_Result
	verdict func(*abci.RequestApplySnapshotChunk) *abci.ResponseApplySnapshotChunk

	mu                 sync.Mutex
	committed, working revision
	history, snapshots []revision
	blockHashes        map[int64][]byte
	restoring          [][]byte
	calls              []string
	lastBlock          string
}

type revision struct {
	height int64
	hash   []byte
}

const vaultChunks = 4

func newVault(from revision) *vault {
	return &vault{committed: from, working: from, offered: abci.ResponseOfferSnapshot_ACCEPT, blockHashes: make(map[int64][]byte)}
}

// locked runs a method that the vault notes, or with no name a test's own look at it.
func locked[R any](v *vault, call string, effect func() R) (R, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if call == "" {
		return effect(), nil
	}
	v.calls = append(v.calls, call)
	response := effect()
	if v.crash != nil {
		return response, v.crash(call)
	}
	return response, nil
}

func (v *vault) last() revision {
	last, _ := locked(v, "", func() revision { return v.committed })
	return last
}

func (v *vault) called() []string {
	calls, _ := locked(v, "", func() []string { return slices.Clone(v.calls) })
	return calls
}

func (v *vault) setCrash(crash func(call string) error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.crash = crash
}

func (v *vault) snapshot(of revision) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.snapshots = append(v.snapshots, of)
}

func (v *vault) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	last := v.last()
	return &abci.ResponseInfo{LastBlockHeight: last.height, LastBlockAppHash: last.hash}, nil
}

// Query finds the key of any height in the working state, as the SDK's staking module does.
func (v *vault) Query(_ context.Context, r *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return locked(v, "", func() *abci.ResponseQuery {
		key := binary.BigEndian.AppendUint64([]byte{0x50}, uint64(v.working.height))
		if r.Path != "/store/staking/subspace" || !bytes.Equal(r.Data, key) {
			return new(abci.ResponseQuery)
		}
		return &abci.ResponseQuery{Value: key}
	})
}

func (v *vault) InitChain(context.Context, *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return locked(v, "InitChain", func() *abci.ResponseInitChain { return new(abci.ResponseInitChain) })
}

func (v *vault) FinalizeBlock(_ context.Context, b *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	response := new(abci.ResponseFinalizeBlock)
	call := "FinalizeBlock"
	for _, tx := range b.Txs {
		call += " " + string(tx)
		response.TxResults = append(response.TxResults, new(abci.ExecTxResult))
		var key []byte
		var power int64
		if _, err := fmt.Sscanf(string(tx), "power %x %d", &key, &power); err == nil {
			response.ValidatorUpdates = append(response.ValidatorUpdates, abci.Ed25519ValidatorUpdate(key, power))
		}
	}
	return locked(v, call, func() *abci.ResponseFinalizeBlock {
		hash := sha256.Sum256(fmt.Append(slices.Clone(v.working.hash), b, v.bug && call == "FinalizeBlock bug"))
		v.working = revision{b.Height, hash[:]}
		v.blockHashes[b.Height] = b.Hash
		v.lastBlock = call
		response.AppHash = hash[:]
		return response
	})
}

func (v *vault) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.crash != nil {
		if err := v.crash("Commit after " + v.lastBlock); err != nil {
			return nil, err
		}
	}
	v.committed = v.working
	v.history = append(v.history, v.committed)
	return new(abci.ResponseCommit), nil
}

func (v *vault) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	return locked(v, "ListSnapshots", func() *abci.ResponseListSnapshots {
		response := new(abci.ResponseListSnapshots)
		for _, s := range v.snapshots {
			listed := &abci.Snapshot{Height: uint64(s.height), Format: 3, Chunks: vaultChunks, Hash: []byte("hash"), Metadata: []byte("metadata")}
			response.Snapshots = append(response.Snapshots, listed)
		}
		return response
	})
}

func (v *vault) LoadSnapshotChunk(_ context.Context, r *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return locked(v, "LoadSnapshotChunk", func() *abci.ResponseLoadSnapshotChunk {
		s := v.snapshots[slices.IndexFunc(v.snapshots, func(s revision) bool { return s.height == int64(r.Height) })]
		return &abci.ResponseLoadSnapshotChunk{Chunk: s.hash[r.Chunk*8:][:8]}
	})
}

func (v *vault) OfferSnapshot(_ context.Context, r *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	s := r.Snapshot
	return locked(v, fmt.Sprintf("offer %d %d %s %s %x", s.Height, s.Format, s.Hash, s.Metadata, r.AppHash), func() *abci.ResponseOfferSnapshot {
		v.working.height = int64(s.Height)
		v.restoring = make([][]byte, s.Chunks)
		return &abci.ResponseOfferSnapshot{Result: v.offered}
	})
}

func (v *vault) ApplySnapshotChunk(_ context.Context, r *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return locked(v, fmt.Sprint(r.Index), func() *abci.ResponseApplySnapshotChunk {
		if v.verdict != nil {
			if response := v.verdict(r); response != nil {
				return response
			}
		}
		v.restoring[r.Index] = r.Chunk
		if r.Index == vaultChunks-1 {
			v.working.hash = slices.Concat(v.restoring...)
			v.committed = v.working
		}
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}
	})
}

// A vaultWorld has a vault for each member that it has started. With Version2 its heights begin at 100.
type vaultWorld struct {
	*world
	vaults map[int]*vault
	blocks int
}

func newVaultWorld(t *testing.T, v abcinode.Version, validators, spares int) *vaultWorld {
	w := &vaultWorld{world: newWorld(t, validators, spares), vaults: make(map[int]*vault)}
	w.Genesis.Version = v
	if v == abcinode.Version2 {
		w.Genesis.InitialHeight = 100
	}
	for i := range validators {
		w.run(i, revision{})
	}
	return w
}

// run starts a member with a new application.
func (w *vaultWorld) run(i int, from revision, sources ...chain.Source) *localnet.Member {
	return w.runVault(i, newVault(from), sources...)
}

func (w *vaultWorld) runVault(i int, v *vault, sources ...chain.Source) *localnet.Member {
	w.vaults[i] = v
	return w.start(i, v, sources...)
}

// sync starts a member with state sync.
func (w *vaultWorld) sync(i int, v *vault, trust abcinode.StateSync, sources ...chain.Source) *localnet.Member {
	w.Adjust = func(c *abcinode.Config) { c.StateSync = &trust }
	defer func() { w.Adjust = nil }()
	return w.runVault(i, v, sources...)
}

// grow makes a block through member 0, waits for some others to have it, and returns the state after it.
func (w *vaultWorld) grow(others ...int) revision {
	w.blocks++
	w.submit(0, fmt.Sprint("block ", w.blocks))
	return w.level(others...)
}

func (w *vaultWorld) level(others ...int) revision {
	members := []*localnet.Member{w.Members[0]}
	for _, i := range others {
		members = append(members, w.Members[i])
	}
	agreed, err := localnet.Agree(w.ctx, members, w.Members[0].Status().Committed.Height)
	require.NoError(w.t, err)
	return revision{int64(agreed.Height) + max(w.Genesis.InitialHeight, 1) - 1, agreed.AppHash}
}

// offer has some members serve a snapshot.
func (w *vaultWorld) offer(of revision, members ...int) {
	for _, i := range members {
		w.vaults[i].snapshot(of)
	}
	for _, i := range members {
		w.awaitThat(func() bool { return len(w.Members[i].Status().Snapshots.Offered) == len(w.vaults[i].snapshots) })
	}
}

// backUp stops a member, and returns a copy of its directory.
func (w *vaultWorld) backUp(i int) string {
	require.NoError(w.t, w.Members[i].Stop())
	return copyOf(w.t, w.Members[i].Dir)
}

func copyOf(t *testing.T, dir string) string {
	copied := t.TempDir()
	require.NoError(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}
