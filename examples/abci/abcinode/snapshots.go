package abcinode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
)

// A snapshotter is an [Application] that also has the four snapshot calls. Every [abci.Application] is one, and so is
// the [Socket] that [Dial] returns.
type snapshotter interface {
	ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error)
	LoadSnapshotChunk(context.Context, *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error)
	OfferSnapshot(context.Context, *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error)
	ApplySnapshotChunk(context.Context, *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error)
}

// A listing tells whether ListSnapshots has worked so far in this run. Only [executor.Snapshots] uses it.
type listing uint8

const (
	neverListed listing = iota
	listed
	// unlisted means that the first call has failed. The application evidently does not expect the call, and gets no
	// other.
	unlisted
)

// mostOffers is how many snapshots the chain serves.
const mostOffers = 8

func (c *Config) snapshots() chain.SnapshotConfig {
	config := chain.SnapshotConfig{EveryBlock: c.StateSync == nil}
	hidden.Of(&config).Once = true
	return config
}

// Snapshots lists the application's newest snapshots whose blocks are signed and in the journal. A failure does not
// stop the node, since the call changes nothing.
func (x executor) Snapshots(ctx context.Context) ([]chain.Snapshot, error) {
	app, serves := x.config.Application.(snapshotter)
	if !serves || !x.isReady() || x.listing == unlisted {
		return nil, nil
	}
	var response *abci.ResponseListSnapshots
	err := x.withAppLock(ctx, func() (err error) {
		response, err = call(x.calls, "ListSnapshots", app.ListSnapshots, &abci.RequestListSnapshots{})
		return err
	})
	if err != nil && x.listing == neverListed && ctx.Err() == nil {
		x.listing = unlisted
		x.config.Logger.Warn("the application serves no snapshots", "error", err)
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	x.listing = listed
	return x.offers(response.Snapshots)
}

// offers gives each snapshot the metadata that [decodeSnapshot] reads.
func (x executor) offers(snapshots []*abci.Snapshot) (offers []chain.Snapshot, _ error) {
	_, signed := hidden.Of(x.chain).Stored()
	newestFirst := func(a, b *abci.Snapshot) int { return cmp.Compare(b.GetHeight(), a.GetHeight()) }
	for _, s := range slices.SortedStableFunc(slices.Values(snapshots), newestFirst) {
		height := x.origin.chainHeight(int64(min(s.GetHeight(), math.MaxInt64)))
		if height == 0 || height > signed.Height || s.Chunks == 0 || len(offers) == mostOffers {
			continue
		}
		record, err := x.journal.get(height)
		if err != nil {
			x.life.Fail(err)
			return nil, err
		}
		if record == nil {
			continue
		}
		var w codec.Writer
		w.Bytes(record)
		w.Bytes(s.Hash)
		w.Bytes(s.Metadata)
		offers = append(offers, chain.Snapshot{Height: height, Encoding: s.Format, Pieces: int(s.Chunks), Metadata: w})
	}
	return offers, nil
}

// decodeSnapshot returns a snapshot as its application has listed it, and the record of its height.
func (o origin) decodeSnapshot(s chain.Snapshot) (_ *abci.Snapshot, record []byte, _ error) {
	r := codec.NewReader(s.Metadata)
	record = r.Bytes()
	snapshot := &abci.Snapshot{Height: uint64(o.appHeight(s.Height)), Format: s.Encoding, Chunks: uint32(s.Pieces)}
	snapshot.Hash = r.Bytes()
	snapshot.Metadata = r.Bytes()
	if s.Pieces == 0 {
		return nil, nil, errors.New("it has no chunks")
	}
	return snapshot, record, r.Finish("metadata")
}

// SnapshotPiece takes the application lock for each chunk separately, so that a block waits for at most one chunk.
func (x executor) SnapshotPiece(ctx context.Context, s chain.Snapshot, index int) (chunk []byte, err error) {
	request := &abci.RequestLoadSnapshotChunk{Height: uint64(x.origin.appHeight(s.Height)), Format: s.Encoding, Chunk: uint32(index)}
	err = x.withAppLock(ctx, func() error {
		response, err := call(x.calls, "LoadSnapshotChunk", x.config.Application.(snapshotter).LoadSnapshotChunk, request)
		chunk = response.GetChunk()
		return err
	})
	if err == nil && chunk == nil {
		return nil, fmt.Errorf("LoadSnapshotChunk has no chunk %d of height %d", index, request.Height)
	}
	return chunk, err
}
