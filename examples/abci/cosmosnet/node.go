package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A node is a home directory, the processes that run on it, and the account of its operator.
type node struct {
	network    *network
	name, home string
	id         string // as in id@host:port
	// The addresses at which it listens, as host:port.
	p2pAddress, rpcAddress, abciAddress, grpcAddress, restAddress string
	// publicAddress is where its peers dial. It differs from p2pAddress if the link is delayed.
	publicAddress string
	operator      account
	rpc           *rpchttp.HTTP
	// app is nil while the node is stopped. Under CometBFT, consensus is always nil.
	app, consensus *process
}

// freeAddress returns an address on loopback. Its port is below those that the system gives to
// outgoing connections, which could otherwise take it while its node is stopped.
func (n *network) freeAddress() (string, error) {
	for range 100 {
		address := fmt.Sprintf("127.0.0.1:%d", 10_000+rand.IntN(16_000))
		if slices.Contains(n.addresses, address) {
			continue
		}
		if listener, err := net.Listen("tcp", address); err == nil {
			n.addresses = append(n.addresses, address)
			return address, listener.Close()
		}
	}
	return "", errors.New("found no free port on 127.0.0.1")
}

// addNode makes a home with the application's init command, and an account for its operator.
func (n *network) addNode(ctx context.Context, name string) (added *node, err error) {
	added = &node{network: n, name: name, home: filepath.Join(n.dir, name)}
	for _, address := range []*string{&added.p2pAddress, &added.rpcAddress, &added.abciAddress, &added.grpcAddress, &added.restAddress} {
		*address, err = n.freeAddress()
		if err != nil {
			return nil, err
		}
	}
	added.publicAddress = added.p2pAddress
	connections := &http.Transport{MaxIdleConnsPerHost: 512, IdleConnTimeout: 5 * time.Second}
	added.rpc, err = rpchttp.NewWithClient("http://"+added.rpcAddress, "/websocket", &http.Client{Transport: connections})
	if err != nil {
		return nil, err
	}
	if _, err := added.orcad(ctx, "init", name, "--chain-id", n.chainID); err != nil {
		return nil, err
	}
	client := settings{"chain-id=" + n.chainID, "keyring-backend=test", "output=json", "node=tcp://" + added.rpcAddress}
	if err := client.applyTo(added.file("client.toml")); err != nil {
		return nil, err
	}
	added.id, err = added.orcad(ctx, "comet", "show-node-id")
	if err != nil {
		return nil, err
	}
	added.operator, err = added.newAccount(ctx, "operator")
	n.nodes = append(n.nodes, added)
	return added, err
}

// file returns the path of a file in the home's config directory.
func (n *node) file(name string) string { return filepath.Join(n.home, "config", name) }

// configure writes the node's addresses, its peers and the network's settings.
func (n *node) configure(peers []*node) error {
	var list string
	for _, peer := range peers {
		if peer == n {
			continue
		}
		if list != "" {
			list += ","
		}
		list += peer.id + "@" + peer.publicAddress
	}
	config := settings{
		"proxy_app=tcp://" + n.abciAddress,
		"rpc.laddr=tcp://" + n.rpcAddress,
		"rpc.pprof_laddr=",
		"p2p.laddr=tcp://" + n.p2pAddress,
		"p2p.external_address=" + n.publicAddress,
		"p2p.persistent_peers=" + list,
		"p2p.addr_book_strict=false",
		"p2p.allow_duplicate_ip=true",
	}
	app := settings{"grpc.address=" + n.grpcAddress, "api.enable=true", "api.address=tcp://" + n.restAddress}
	return errors.Join(
		append(config, n.network.nodeSettings...).applyTo(n.file("config.toml")),
		append(app, n.network.appSettings...).applyTo(n.file("app.toml")))
}

// start starts the node's processes, and does not wait for them.
func (n *node) start() (err error) {
	args := []string{"start", "--home", n.home, "--log_no_color"}
	if n.network.engine == odontoceti {
		args = append(args, "--with-comet=false", "--address", "tcp://"+n.abciAddress)
	}
	n.app, err = startProcess(filepath.Join(n.home, "orcad.log"), n.network.abort, n.network.orcad, args...)
	if err == nil && n.network.engine == odontoceti {
		n.consensus, err = startProcess(filepath.Join(n.home, "abci.log"), n.network.abort, n.network.abci, "start", "-home", n.home)
	}
	return err
}

// processes returns those that run, in the order in which to stop them.
func (n *node) processes() []*process {
	return slices.DeleteFunc([]*process{n.consensus, n.app}, func(p *process) bool { return p == nil })
}

func (n *node) stop() (err error) {
	for _, p := range n.processes() {
		err = errors.Join(err, p.stop())
	}
	n.app, n.consensus = nil, nil
	return err
}

func (n *node) kill() {
	for _, p := range n.processes() {
		p.kill()
	}
	n.app, n.consensus = nil, nil
}

func (n *node) height(ctx context.Context) (int64, error) {
	status, err := n.rpc.Status(ctx)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", n.name, err)
	}
	return status.SyncInfo.LatestBlockHeight, nil
}

// reach waits until the node has caught up, and its application has committed a height.
func (n *node) reach(ctx context.Context, height int64) error {
	return eventually(ctx, func() error {
		status, err := n.rpc.Status(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", n.name, err)
		}
		info, err := n.rpc.ABCIInfo(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", n.name, err)
		}
		at := min(status.SyncInfo.LatestBlockHeight, info.Response.LastBlockHeight)
		if at < height || status.SyncInfo.CatchingUp {
			return fmt.Errorf("%s is at height %d of %d, with catching_up=%t", n.name, at, height, status.SyncInfo.CatchingUp)
		}
		return nil
	})
}

// eventually repeats a check until it passes. If ctx ends first, it returns the last complaint.
func eventually(ctx context.Context, check func() error) error {
	complaint := check()
	for complaint != nil {
		if lifecycle.Pause(ctx, 100*time.Millisecond) != nil {
			return fmt.Errorf("waited in vain: %w", complaint)
		}
		// A check that ctx has cut short says less than the one before it.
		if err := check(); err == nil || ctx.Err() == nil {
			complaint = err
		}
	}
	return nil
}
