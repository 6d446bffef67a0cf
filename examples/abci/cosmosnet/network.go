package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sync/errgroup"
)

const (
	validatorCount = 6
	// coinsPerPower is the SDK's price of one unit of voting power.
	coinsPerPower = 1_000_000
	// With equal powers, one validator has a sixth of the total, and the chain goes on without it.
	genesisPower   = 200_000
	genesisBalance = 2 * genesisPower * coinsPerPower
)

// A network is the nodes of one chain, of which the first are the validators of its genesis.
type network struct {
	options
	chainID   string
	nodes     []*node
	addresses []string // those given out
	// abort ends the run when a process has crashed.
	abort func(error)
}

func (n *network) validators() []*node { return n.nodes[:validatorCount] }

func (n *network) addValidators(ctx context.Context) error {
	for i := range validatorCount {
		if _, err := n.addNode(ctx, fmt.Sprintf("validator%d", i+1)); err != nil {
			return err
		}
	}
	return nil
}

// makeGenesis funds the operators and some accounts for load, and collects the validators' gentxs.
func (n *network) makeGenesis(ctx context.Context, loadAccounts int) (document, error) {
	coordinator := n.nodes[0]
	for _, node := range n.nodes {
		if _, err := coordinator.orcad(ctx, "genesis", "add-genesis-account", node.operator.Address, coins(genesisBalance)); err != nil {
			return nil, err
		}
	}
	draft, err := os.ReadFile(coordinator.file("genesis.json"))
	if err != nil {
		return nil, err
	}
	gentxs := coordinator.file("gentx")
	if err := os.Mkdir(gentxs, 0o700); err != nil {
		return nil, err
	}
	err = each(n.validators(), func(v *node) error {
		if err := os.WriteFile(v.file("genesis.json"), draft, 0o600); err != nil {
			return err
		}
		host, port, err := net.SplitHostPort(v.publicAddress)
		if err != nil {
			return err
		}
		_, err = v.orcad(ctx, "genesis", "gentx", v.operator.Name, coins(genesisPower*coinsPerPower), "--chain-id", n.chainID,
			"--ip", host, "--p2p-port", port, "--output-document", filepath.Join(gentxs, v.name+".json"))
		return err
	})
	if err != nil {
		return nil, err
	}
	if _, err := coordinator.orcad(ctx, "genesis", "collect-gentxs"); err != nil {
		return nil, err
	}
	if _, err := coordinator.orcad(ctx, "load", "fund", "--accounts", strconv.Itoa(loadAccounts)); err != nil {
		return nil, err
	}
	return os.ReadFile(coordinator.file("genesis.json"))
}

// start gives every node the genesis, starts it, and waits for the chain's first two blocks.
func (n *network) start(ctx context.Context, genesis document) error {
	first, err := strconv.ParseInt(genesis.text("initial_height"), 10, 64)
	if err != nil {
		return fmt.Errorf("initial_height: %w", err)
	}
	return each(n.nodes, func(node *node) error {
		if err := os.WriteFile(node.file("genesis.json"), genesis, 0o600); err != nil {
			return err
		}
		if err := node.configure(n.validators()); err != nil {
			return err
		}
		if err := node.start(); err != nil {
			return err
		}
		return node.reach(ctx, first+1)
	})
}

func (n *network) stop() error { return each(n.nodes, (*node).stop) }

func (n *network) printLogs(to io.Writer) {
	for _, node := range n.nodes {
		for _, p := range node.processes() {
			fmt.Fprintf(to, "%s:\n%s", p.log, tail(p.log, 8))
		}
	}
}

// each does something for all nodes at once, and returns the first error.
func each(nodes []*node, do func(*node) error) error {
	var group errgroup.Group
	for _, n := range nodes {
		group.Go(func() error { return do(n) })
	}
	return group.Wait()
}
