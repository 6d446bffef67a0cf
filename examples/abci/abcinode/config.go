package abcinode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// Config describes one node. Genesis, Application and Dir are required. A node that may be a validator also needs
// Signer and Locate, and usually Listener. A node that may be a follower needs Sources. A node can have both.
type Config struct {
	Genesis     Genesis
	Application Application
	// Dir is the node's data directory. It holds the blocks in "chain", and their results in "journal".
	Dir string

	// Signer is the node's key. The node validates whenever that key is in the validator set.
	Signer crypto.Signer
	// Listener accepts the other validators. [Node.Run] closes it. A validator that nobody
	// can dial may leave it nil.
	Listener net.Listener
	// Locate returns the "host:port" of a validator. It is called for each attempt to connect, from
	// any goroutine, so it may learn of new ones. A validator for which it fails has to dial this one.
	Locate func(crypto.PublicKey) (string, error)

	// Sources are the nodes from which this one reads blocks, as in [chain.Config]. Each is another node's
	// [Node.Source].
	Sources []chain.Source
	// RetainBlocks is how many of the newest blocks the node keeps, whatever RetainHeight the application returns. See
	// [chain.Config] for the default.
	RetainBlocks uint64
	// StateSync, unless it is nil, lets an empty application begin from another node's snapshot.
	StateSync *StateSync
	// SignAgain lets a validator sign a second result for one block, after its application has been mended. It is the
	// application's height of that block. Set it for one run, and only when an error asks for it. See
	// [chain.Config.SignAgain].
	SignAgain int64

	// SkipPrepare orders a transaction without showing it to PrepareProposal. Set it if that is slow,
	// or answers from a mempool of the application's own. The Cosmos SDK's is never called.
	//
	// Without it, a transaction is checked and prepared again by each node that it is passed to. So a
	// rewrite must be idempotent, and its result must pass CheckTx. Otherwise [Node.SubmitWait] on a
	// follower waits for bytes that are never committed, or the transaction is refused.
	SkipPrepare bool

	// EmptyBlocks, unless it is 0, is the pause after which a validator causes a block although no transaction has
	// come. The validator with the shortest pause sets the pace.
	EmptyBlocks time.Duration
	// MempoolBytes limits the transactions that wait for a block, as [chain.Config.PoolBytes] does, and has the same
	// default. As many bytes again may wait behind earlier transactions of their accounts.
	MempoolBytes int
	// Query, if set, answers clients' queries in place of the application's own method, so that no query delays a
	// block. It is called from many goroutines, also while a block is executed. If it returns an
	// [errors.ErrUnsupported], the node passes the query on to the application.
	//
	// Its context ends when the client gives up. So it must not be the method of a [Socket], which would then hang up.
	Query func(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error)
	// RPC, unless it is nil, lets the node serve CometBFT's RPC.
	RPC *RPCConfig

	// Logger is silent by default.
	Logger *slog.Logger
}

// StateSync is how a node restores its application from a snapshot. The zero value trusts the genesis alone.
type StateSync struct {
	// TrustHeight and TrustHash name a recent block of a [Version2] chain, as its RPC shows it, so the height is the
	// application's. Get them from someone whom you trust. They guard against another history that is signed by
	// validators who have left.
	TrustHeight int64
	TrustHash   []byte
}

func (c *Config) resolve() error {
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	switch {
	case c.Application == nil:
		return errors.New("Config.Application is nil")
	case c.Dir == "":
		return errors.New("Config.Dir is empty")
	case c.EmptyBlocks < 0:
		return errors.New("Config.EmptyBlocks is negative")
	case c.Signer == nil && c.Listener != nil || (c.Signer == nil) != (c.Locate == nil):
		return errors.New("only some of Config.Signer, Config.Listener and Config.Locate are set")
	}
	return c.RPC.check(c.Genesis)
}

func (c *Config) checkRecovery(o origin) error {
	if c.SignAgain != 0 && o.chainHeight(c.SignAgain) == 0 {
		return fmt.Errorf("Config.SignAgain is %d, before the first block", c.SignAgain)
	}
	if c.StateSync == nil {
		return nil
	}
	c.StateSync = &StateSync{TrustHeight: c.StateSync.TrustHeight, TrustHash: bytes.Clone(c.StateSync.TrustHash)}
	_, restores := c.Application.(snapshotter)
	switch trust := c.StateSync; {
	case !restores:
		return errors.New("Config.StateSync is set, but the application lacks the four snapshot calls")
	case trust.TrustHeight == 0 && len(trust.TrustHash) == 0:
	case o.version == Version1:
		return errors.New("state sync has a trusted block, but those of version 1 have no such hash")
	case o.chainHeight(trust.TrustHeight) == 0:
		return fmt.Errorf("the trusted height of state sync is %d, before the first block", trust.TrustHeight)
	case len(trust.TrustHash) != len(crypto.Digest{}):
		return fmt.Errorf("the trusted hash of state sync has %d bytes, not 32", len(trust.TrustHash))
	}
	return nil
}

// listen starts the transport between validators. If that fails, it closes the listener.
func (c *Config) listen() (*transport.TCP, error) {
	tcp, err := transport.NewTCP(transport.Config{Signer: c.Signer, Listener: c.Listener, Dial: c.dial, Logger: c.Logger})
	if err != nil && c.Listener != nil {
		err = errors.Join(err, c.Listener.Close())
	}
	return tcp, err
}

// dial connects to a validator. The chain knows each validator's key as its address, and Locate turns that into a real
// one.
func (c *Config) dial(ctx context.Context, network, name string) (net.Conn, error) {
	var key crypto.PublicKey
	if err := key.UnmarshalText([]byte(name)); err != nil {
		return nil, err
	}
	address, err := c.Locate(key)
	if err != nil {
		return nil, fmt.Errorf("locating the validator: %w", err)
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}
