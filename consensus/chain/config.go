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

// Config describes one node. Every node needs a Genesis, an Application and a Disk. A validator also needs a Signer
// and a Network, and a follower needs Sources. A node may have all three.
type Config struct {
	Genesis     Genesis
	Application Application
	Disk        Disk

	// Signer holds the node's key. The node is a validator in each epoch that has this key, so set Signer before the
	// key joins. The Core uses it as [consensus.Config.Signer] says, and beside that the node signs one header at a
	// time.
	Signer crypto.Signer
	// Network connects the node to the other validators. Set it if and only if Signer is set. See [TCP].
	Network Network

	// Sources are the nodes from which a follower reads blocks, and to which it passes transactions. They are not
	// trusted, and one honest source is enough.
	//
	// Give a validator some too. It reads them when it has fallen behind, and needs them if it has been away for so
	// many epochs that its peers no longer know it.
	Sources []Source

	// Trusted is a recent header from someone whom the operator trusts, or zero. Validators who have left can still
	// sign another history for their epoch, and so mislead a node that starts far behind. The node refuses any
	// history that contradicts Trusted, so it is on the true chain once it has passed that height. It restores no
	// snapshot below that height.
	Trusted Header

	// SignAgain lets a validator of [Format2] sign a second header of this height, after its application has been
	// mended. Set it for one run, and only when an [ErrDiverged] asks for it. Never set it if the application was not
	// at fault, because a fork causes the same error.
	//
	// For the rest of the epoch, the validator then counts against the faulty stake that strong headers tolerate, and
	// a [Fork] may name it.
	SignAgain Height

	// Check refuses a transaction by returning an error, as [consensus.Config.Check] does. It must judge from the
	// bytes alone, and alike on all nodes, so it is the place to check a signature. It may be called from several
	// goroutines at once. If Check is nil, every transaction passes.
	Check func(tx []byte) error

	// PoolBytes limits the pool, which has the transactions that the node holds for its clients. Each is counted with
	// 32 more bytes, and those that the Core is already ordering do not count. One sender may use a quarter of the
	// pool.
	//
	// It is from 1 KiB to 1 GiB, and the default is 8 MiB. A full pool takes several times as much memory, and more
	// if the transactions are tiny.
	PoolBytes int

	// RetainBlocks is how many of the newest blocks the node keeps even after [Node.Release], for peers and followers
	// that lag. The default is 1,000.
	RetainBlocks uint64

	// Snapshots matters only if the application is a [Snapshotter].
	Snapshots SnapshotConfig

	// Tune, if it is not nil, may change the timeouts and limits of each epoch's Core. The node itself sets
	// Committee, Signer, Transport, Storage, Check, Checkpoint and AwaitApplied. It replaces a MaxTimeLag of 0 by
	// half a second.
	Tune func(*consensus.Config)
	// Logger receives changes of epoch, the faults of peers and sources, and overdue transactions. The default is silent.
	Logger *slog.Logger
}

// A Network opens a transport to a set of peers, which may include the node itself. Most programs use [TCP].
//
// The channel is a number that keeps transports apart: a transport reaches only the transports that its peers have
// opened with the same channel. A node uses the numbers of up to two epochs at once. It also uses 2⁶⁴−1 for traffic
// that outlasts epochs, which logs call the side channel.
//
// The node closes a transport that is an [io.Closer], and may then open the same channel again.
type Network func(channel uint64, peers []transport.Peer) (consensus.Transport, error)

// TCP returns a Network that runs over tcp. The caller closes tcp after [Node.Run] has returned.
func TCP(tcp *transport.TCP) Network {
	if tcp == nil {
		return nil
	}
	return func(channel uint64, peers []transport.Peer) (consensus.Transport, error) {
		return tcp.Open(channel, peers)
	}
}

// A Disk holds the logs of one node. Their names consist of small letters, digits and hyphens. Most programs use
// [Dir].
type Disk interface {
	// Open returns the log of a name, which is empty if the name is new. The node closes a log that is an
	// [io.Closer].
	Open(name string) (consensus.Storage, error)
	// Remove deletes a log that is not open. It is no error if there is no such log. The node never opens that name
	// again.
	Remove(name string) error
}

// Dir returns a Disk that keeps each log in a directory below path, with package wal. A log frees its space in
// segments of 64 MiB.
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
