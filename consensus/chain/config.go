package chain

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/channel"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// Config describes one node. It needs a Genesis, an Application and a Disk, and either a Signer
// and a Network, or Sources, or all of them.
type Config struct {
	Genesis     Genesis
	Application Application
	Disk        Disk

	// Signer makes the node a validator in each epoch that has its key, so set it before the key
	// joins. Beside what [consensus.Config.Signer] says, it signs one header at a time.
	Signer  crypto.Signer
	Network Network

	// Sources are where a node that is no validator gets blocks, and forwards transactions to. One
	// honest one is enough. A validator reads them when it has fallen behind.
	Sources []Source

	// Trusted, unless it is zero, is a header from someone whom the operator trusts. It guards a node that starts
	// far behind against a fork by the keys of validators who have left: no such fork reaches its height.
	Trusted Header

	// SignAgain lets a validator of [Format2] vote for a second header of this height, after its application was mended. Set it only
	// as an [ErrDiverged] asks. For strong headers the validator then counts as faulty, and a [Fork] may name it.
	SignAgain Height

	// Check refuses a transaction, as [consensus.Config.Check] does: from its bytes alone, and
	// alike on all nodes.
	Check func(tx []byte) error

	// PoolBytes limits the transactions that the node holds for its clients, each counted with 32 more bytes. Those that
	// its Core is ordering do not count. One sender may have a quarter. It is from 1 KiB to 1 GiB, and the default is 8 MiB.
	PoolBytes int

	// RetainBlocks is how many of the newest blocks [Node.Release] keeps, for peers and followers that lag.
	// The default is 1,000.
	RetainBlocks uint64

	// Snapshots matters only if the application is a [Snapshotter].
	Snapshots SnapshotConfig

	// Tune may change the timeouts and limits of each epoch's Core. The node itself sets Committee,
	// Signer, Transport, Storage, Check, Checkpoint and AwaitApplied, and takes a MaxTimeLag of 0 for half a second.
	Tune func(*consensus.Config)
	// Logger receives changes of epoch, the faults of peers and sources, and overdue transactions. The default is silent.
	Logger *slog.Logger
}

// A Network opens transports to sets of peers, which may include the node itself. Each reaches only the
// peers' transports of the same channel. A node closes one that is an [io.Closer], and may then open
// its channel again. It uses the numbers of up to two epochs at once, and 2⁶⁴−1, which logs call the side channel.
type Network func(channel uint64, peers []transport.Peer) (consensus.Transport, error)

// TCP returns the Network of tcp, which the caller closes after [Node.Run] has returned.
func TCP(tcp *transport.TCP) Network {
	if tcp == nil {
		return nil
	}
	return func(channel uint64, peers []transport.Peer) (consensus.Transport, error) {
		return tcp.Open(channel, peers)
	}
}

// A Disk holds the logs of one node, by names of small letters, digits and hyphens.
type Disk interface {
	// Open returns a log, which is empty if the name is new. The node closes one that is an [io.Closer].
	Open(name string) (consensus.Storage, error)
	// Remove deletes a log that is not open, if there is one. It is never opened again.
	Remove(name string) error
}

// Dir returns a Disk that keeps each log in a directory below path, by package wal.
func Dir(path string) Disk { return dir(path) }

type dir string

func (d dir) Open(name string) (consensus.Storage, error) {
	if d == "" {
		return nil, errors.New("the path of the Dir is empty")
	}
	return wal.Open(filepath.Join(string(d), name), wal.Options{})
}

func (d dir) Remove(name string) error { return os.RemoveAll(filepath.Join(string(d), name)) }

// resolve fills in the defaults, checks the result, and returns the key of any signer.
func (c *Config) resolve() (key crypto.PublicKey, err error) {
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	c.RetainBlocks = cmp.Or(c.RetainBlocks, tuning.RetainBlocks)
	c.PoolBytes = cmp.Or(c.PoolBytes, tuning.PoolBytes)
	c.Trusted = c.Trusted.clone()
	c.Sources = slices.Clone(c.Sources)
	if err := c.Snapshots.resolve(); err != nil {
		return key, err
	}
	switch {
	case c.Application == nil:
		return key, errors.New("Config.Application is nil")
	case c.Trusted.Height > 0 && len(c.Trusted.Next) == 0:
		return key, errors.New("Config.Trusted names no validators")
	case c.PoolBytes < tuning.LeastPoolBytes || c.PoolBytes > tuning.MostPoolBytes:
		return key, fmt.Errorf("Config.PoolBytes is %d, not from %d to %d", c.PoolBytes, tuning.LeastPoolBytes, tuning.MostPoolBytes)
	case c.Disk == nil:
		return key, errors.New("Config.Disk is nil")
	case slices.Contains(c.Sources, nil):
		return key, errors.New("one of Config.Sources is nil")
	case (c.Signer == nil) != (c.Network == nil):
		return key, errors.New("only one of Config.Signer and Config.Network is set")
	case c.Signer == nil && len(c.Sources) == 0:
		return key, errors.New("it has neither Config.Signer nor Config.Sources")
	case c.Signer == nil:
		return key, nil
	}
	key, err = crypto.PublicKeyOf(c.Signer)
	if err != nil {
		return key, fmt.Errorf("unusable Config.Signer: %w", err)
	}
	return key, nil
}

func (n Network) open(number uint64, validators []format.Validator) (consensus.Transport, error) {
	peers := make([]transport.Peer, len(validators))
	for i, v := range validators {
		peers[i] = transport.Peer{Key: v.Key, Addr: v.Addr}
	}
	t, err := n(number, peers)
	if err != nil {
		return nil, fmt.Errorf("opening the network for %v: %w", channel.Number(number), err)
	}
	return t, nil
}

// release closes a transport or storage, if it can be closed.
func release[T any](part T) error {
	if closer, ok := any(part).(io.Closer); ok {
		return closer.Close()
	}
	return nil
}
