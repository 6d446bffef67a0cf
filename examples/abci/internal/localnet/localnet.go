// Package localnet runs nodes in one process, over loopback TCP and with logs in files, for the
// demonstration, the benchmark and the tests.
package localnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

// A Net is a group of nodes, of which the first few are the validators of the genesis. It is not safe for concurrent
// use.
type Net struct {
	// Genesis and RetainBlocks may be changed before the first Start.
	Genesis      abcinode.Genesis
	RetainBlocks uint64
	// Adjust, if set, may change the config of each node that starts.
	Adjust  func(*abcinode.Config)
	Members []*Member

	addresses sync.Map // of crypto.PublicKey to string
}

// A Member is a key and a directory, and the node that last ran on them.
type Member struct {
	*abcinode.Node
	Key crypto.PublicKey
	Dir string
	// Hidden starts it without a listener or an address, as if it were behind a firewall.
	Hidden bool

	signer crypto.Signer
	cancel context.CancelFunc
	wait   func() error
}

// New makes the keys of some validators, each of power 10, and of some spare members.
func New(dir string, validators, spares int) *Net {
	n := &Net{Genesis: abcinode.Genesis{ChainID: "local", Time: time.Now(), Interval: 10 * time.Millisecond}}
	for i := range validators + spares {
		m := &Member{Dir: filepath.Join(dir, fmt.Sprint("node-", i))}
		m.signer, m.Key = crypto.GenerateKey()
		if i < validators {
			n.Genesis.Validators = append(n.Genesis.Validators, abcinode.Validator{Key: m.Key, Power: 10})
		}
		n.Members = append(n.Members, m)
	}
	return n
}

// Start runs a member that is not running, on a new port.
func (n *Net) Start(m *Member, app abcinode.Application, sources ...chain.Source) error {
	config := abcinode.Config{
		Genesis:      n.Genesis,
		Application:  app,
		Dir:          m.Dir,
		Signer:       m.signer,
		Locate:       n.locate,
		Sources:      sources,
		RetainBlocks: n.RetainBlocks,
	}
	if m.Hidden {
		return n.run(m, config)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	config.Listener = listener
	n.addresses.Store(m.Key, listener.Addr().String())
	if err := n.run(m, config); err != nil {
		n.addresses.Delete(m.Key)
		return errors.Join(err, listener.Close())
	}
	return nil
}

func (n *Net) run(m *Member, config abcinode.Config) error {
	if n.Adjust != nil {
		n.Adjust(&config)
	}
	node, err := abcinode.New(config)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error, 1)
	go func() {
		err := node.Run(ctx)
		n.addresses.Delete(m.Key) // the port may become another program's
		stopped <- err
	}()
	m.Node = node
	m.cancel = cancel
	m.wait = sync.OnceValue(func() error { return <-stopped })
	return nil
}

func (n *Net) locate(key crypto.PublicKey) (string, error) {
	if address, found := n.addresses.Load(key); found {
		return address.(string), nil
	}
	return "", errors.New("it is not running")
}

// Wait waits until the member's Run ends by itself, and returns its error.
func (m *Member) Wait() error {
	defer m.cancel()
	return m.wait()
}

// Stop ends the member's Run, if it was started, and returns its error.
func (m *Member) Stop() error {
	if m.Node == nil {
		return nil
	}
	m.cancel()
	return m.wait()
}

// Stop stops all members.
func (n *Net) Stop() (err error) {
	for _, m := range n.Members {
		err = errors.Join(err, m.Stop())
	}
	return err
}

// Await polls until the status of each of the members meets a condition.
func Await(ctx context.Context, members []*Member, condition func(abcinode.Status) bool) error {
	for _, m := range members {
		for !condition(m.Status()) {
			select {
			case <-time.After(2 * time.Millisecond):
			case <-ctx.Done():
				return fmt.Errorf("waiting for %s at height %d: %w", filepath.Base(m.Dir), m.Status().Applied, ctx.Err())
			}
		}
	}
	return nil
}

// Agree waits until the members have all committed one signed block of at least some height, and
// nothing later. It returns an error if their app hashes then differ.
func Agree(ctx context.Context, members []*Member, height chain.Height) (agreed abcinode.Commitment, err error) {
	for i := 0; i < len(members); i++ {
		var own abcinode.Commitment
		settled := func(s abcinode.Status) bool {
			own = s.Committed
			return own.Height >= height && s.Signed.Height == own.Height && s.Signed.State == own.State()
		}
		if err := Await(ctx, members[i:i+1], settled); err != nil {
			return agreed, err
		}
		switch {
		case i == 0:
			agreed = own
			height = own.Height
		case own.Height > height:
			height = own.Height
			i = -1 // start again, at the new height
		case string(own.AppHash) != string(agreed.AppHash):
			return agreed, fmt.Errorf("the app hashes of height %d are %X and %X", height, agreed.AppHash, own.AppHash)
		}
	}
	return agreed, nil
}
