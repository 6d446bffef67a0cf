package abcinode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// chunks yields the chunks of a snapshot in order. They are on the disk, so they can be read more than once.
type chunks = iter.Seq2[[]byte, error]

// A restoration is what state sync has done in this run. Only the goroutine that applies blocks uses it.
type restoration struct {
	// trusted is zero unless [StateSync.TrustHash] has led to a header.
	trusted chain.Header
	// begun is set once the application has accepted an offer. ruin is set once the application must be reset by the
	// operator.
	begun bool
	ruin  error
}

const (
	// mostTries is how often the application gets one chunk, and one offer. The bytes are the same each time.
	mostTries = 4
	// chunkSender is the name that the application is given for all suppliers of a snapshot. They send the same bytes,
	// so rejecting one sender means rejecting the snapshot.
	chunkSender = "suppliers"
)

var (
	// errRejected marks a snapshot after which the application can take another.
	errRejected      = errors.New("the application has rejected it")
	errRetrySnapshot = errors.New("the application wants the snapshot again")
)

// Restore gives the application a snapshot. It first checks the snapshot's record against the signed header, so that
// the app hash in OfferSnapshot is one that the validators have signed.
func (x executor) Restore(ctx context.Context, s chain.Snapshot, header chain.Header, pieces chunks) error {
	if x.state() != nil {
		return errors.New("the application is not empty")
	}
	snapshot, record, err := x.origin.decodeSnapshot(s)
	if err != nil {
		return err
	}
	signed, err := decodeRecord(record, header.Height)
	if err != nil {
		return err
	}
	if err := checkSigned(signed, header); err != nil {
		return err
	}
	if err := x.checkDescent(ctx, header); err != nil {
		return err
	}
	if err := x.journal.put(signed.Height, record); err != nil { // A crash may follow the last chunk.
		x.life.Fail(err)
		return err
	}
	err = x.withAppLock(ctx, func() error {
		return x.restore(&abci.RequestOfferSnapshot{Snapshot: snapshot, AppHash: signed.AppHash}, pieces)
	})
	if err != nil && !errors.Is(err, errRejected) {
		x.restoration.ruin = err // The chain calls Last next, and stops at that.
	}
	if err != nil && ctx.Err() != nil && x.restoration.begun {
		x.config.Logger.Error("the node has stopped while the application restored a snapshot: reset the application")
	}
	return err
}

func (x executor) restore(request *abci.RequestOfferSnapshot, pieces chunks) error {
	for range mostTries {
		if err := x.offer(request); err != nil {
			return err
		}
		err := x.applyChunks(request.Snapshot.Chunks, pieces)
		if err == nil {
			return x.checkRestored(request)
		}
		if !errors.Is(err, errRetrySnapshot) {
			return err
		}
	}
	return fmt.Errorf("%w: ApplySnapshotChunk returned RETRY_SNAPSHOT %d times", errRejected, mostTries)
}

func (x executor) offer(request *abci.RequestOfferSnapshot) error {
	response, err := call(x.calls, "OfferSnapshot", x.config.Application.(snapshotter).OfferSnapshot, request)
	if err != nil {
		return err
	}
	switch response.Result {
	case abci.ResponseOfferSnapshot_ACCEPT:
		x.restoration.begun = true
		return nil
	case abci.ResponseOfferSnapshot_REJECT, abci.ResponseOfferSnapshot_REJECT_FORMAT, abci.ResponseOfferSnapshot_REJECT_SENDER:
		return fmt.Errorf("%w: OfferSnapshot returned %v", errRejected, response.Result)
	}
	return fmt.Errorf("OfferSnapshot returned %v", response.Result)
}

// applyChunks always gives the application the lowest chunk that it wants.
func (x executor) applyChunks(count uint32, pieces chunks) error {
	c := chunkTally{wanted: slices.Repeat([]bool{true}, int(count)), tries: make([]uint8, count)}
	for c.next < count {
		var index uint32
		for chunk, err := range pieces {
			for err == nil && index == c.next {
				err = x.applyChunk(&c, chunk)
			}
			if err != nil {
				return err
			}
			if c.next < index || c.next == count {
				break
			}
			index++
		}
	}
	return nil
}

// A chunkTally has, by index, whether the application wants a chunk and how often it has had it. next is the lowest that it wants.
type chunkTally struct {
	wanted []bool
	tries  []uint8
	next   uint32
}

func (x executor) applyChunk(c *chunkTally, chunk []byte) error {
	index := c.next
	if c.tries[index] == mostTries {
		return fmt.Errorf("%w: it has had chunk %d %d times", errRejected, index, mostTries)
	}
	c.tries[index]++
	request := &abci.RequestApplySnapshotChunk{Index: index, Chunk: chunk, Sender: chunkSender}
	response, err := call(x.calls, "ApplySnapshotChunk", x.config.Application.(snapshotter).ApplySnapshotChunk, request)
	if err != nil {
		return err
	}
	switch response.Result {
	case abci.ResponseApplySnapshotChunk_ACCEPT:
		c.wanted[index] = false
	case abci.ResponseApplySnapshotChunk_RETRY:
	case abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT:
		err = errRetrySnapshot
	case abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT:
		return fmt.Errorf("%w: ApplySnapshotChunk returned REJECT_SNAPSHOT for chunk %d", errRejected, index)
	default:
		return fmt.Errorf("ApplySnapshotChunk returned %v for chunk %d", response.Result, index)
	}
	for _, again := range response.RefetchChunks {
		if again < uint32(len(c.wanted)) {
			c.wanted[again] = true
			c.next = min(c.next, again)
		}
	}
	for c.next < uint32(len(c.wanted)) && !c.wanted[c.next] {
		c.next++
	}
	if slices.Contains(response.RejectSenders, chunkSender) && (c.next < uint32(len(c.wanted)) || err != nil) {
		return fmt.Errorf("%w: ApplySnapshotChunk has rejected the sender of chunk %d", errRejected, index)
	}
	return err
}

func (x executor) checkRestored(request *abci.RequestOfferSnapshot) error {
	info, err := x.askInfo()
	if err != nil {
		return err
	}
	if height := int64(request.Snapshot.Height); info.LastBlockHeight != height || !bytes.Equal(info.LastBlockAppHash, request.AppHash) {
		return fmt.Errorf("Info gave the app hash %X for height %d, but the validators signed %X for height %d",
			info.LastBlockAppHash, info.LastBlockHeight, request.AppHash, height)
	}
	return nil
}
