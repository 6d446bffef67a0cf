package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

func (w *walk) joinByStateSync(ctx context.Context) (_ string, err error) {
	w.joiner, err = w.addNode(ctx, "joiner")
	if err != nil {
		return "", err
	}
	genesis, err := os.ReadFile(w.full.file("genesis.json"))
	if err != nil {
		return "", err
	}
	if err := os.WriteFile(w.joiner.file("genesis.json"), genesis, 0o600); err != nil {
		return "", err
	}
	contact := w.observer()
	if err := w.joiner.configure([]*node{contact}); err != nil {
		return "", err
	}
	// A snapshot is complete some time after its height.
	if err := contact.reach(ctx, snapshotInterval+5); err != nil {
		return "", err
	}
	trusted, err := contact.rpc.Block(ctx, &w.payment.Height)
	if err != nil {
		return "", err
	}
	stateSync := settings{
		"statesync.enable=true",
		fmt.Sprint("statesync.trust_height=", trusted.Block.Height),
		fmt.Sprint("statesync.trust_hash=", trusted.BlockID.Hash),
		fmt.Sprintf("statesync.rpc_servers=%s,%[1]s", contact.rpcAddress),
		"statesync.discovery_time=5s",
	}
	if err := stateSync.applyTo(w.joiner.file("config.toml")); err != nil {
		return "", err
	}
	if err := w.restart(ctx, w.joiner); err != nil {
		return "", err
	}
	status, err := w.joiner.rpc.Status(ctx)
	if err != nil {
		return "", err
	}
	earliest := status.SyncInfo.EarliestBlockHeight
	if earliest < snapshotInterval {
		return "", fmt.Errorf("the new node has block %d, so it did not begin with a snapshot", earliest)
	}
	return fmt.Sprintf("a new node, given one peer, restored a snapshot and has the blocks from %d", earliest),
		w.joiner.expectBalance(ctx, w.payee, paidAmount)
}

// restart starts a stopped node, and waits until it has a block that was made after that.
func (w *walk) restart(ctx context.Context, n *node) error {
	height, err := w.observer().height(ctx)
	if err != nil {
		return err
	}
	if err := n.start(); err != nil {
		return err
	}
	return n.reach(ctx, height+2)
}

// killAndRestart kills the full node while it is applying transfers, and takes a backup of what is left.
func (w *walk) killAndRestart(ctx context.Context) (string, error) {
	transfers, err := w.freshTransfers(ctx, 200, 1)
	if err != nil {
		return "", err
	}
	before, after := transfers[:len(transfers)/2], transfers[len(transfers)/2:]
	if err := w.observer().broadcastAtOnce(ctx, before); err != nil {
		return "", err
	}
	if _, err := w.full.awaitSuccess(ctx, before[0].Hash()); err != nil {
		return "", err
	}
	w.full.kill()
	if err := w.observer().broadcastAtOnce(ctx, after); err != nil {
		return "", err
	}
	w.backup = filepath.Join(w.dir, "backup")
	if err := os.CopyFS(w.backup, os.DirFS(w.full.data())); err != nil {
		return "", err
	}
	if err := w.restart(ctx, w.full); err != nil {
		return "", err
	}
	if _, err := w.full.awaitAll(ctx, after); err != nil {
		return "", err
	}
	_, err = w.full.send(ctx, w.observer().operator, 1)
	return "the full node was killed under load, and after a restart has what it missed", err
}

// killApplication checks that a supervisor would learn of it from the node too.
func (w *walk) killApplication(ctx context.Context) (string, error) {
	if w.engine == comet {
		return "left out: CometBFT runs inside the application", nil
	}
	survivor := w.full.consensus
	survivor.expectExit()
	w.full.app.kill()
	select {
	case <-survivor.exited:
	case <-ctx.Done():
		return "", errors.New("the node runs on without its application")
	}
	if survivor.cmd.ProcessState.Success() {
		return "", errors.New("the node exited with status 0")
	}
	return "the full node exited with an error when its application was killed, and both came back", w.restart(ctx, w.full)
}

func (n *node) data() string { return filepath.Join(n.home, "data") }

// isApplicationData tells the application's entries of the data directory from the engine's.
func isApplicationData(name string) bool { return name == "application.db" || name == "snapshots" }

func isEngineData(name string) bool { return !isApplicationData(name) }

func (w *walk) restoreBackups(ctx context.Context) (string, error) {
	if err := w.restore(ctx, isApplicationData); err != nil {
		return "", fmt.Errorf("the application's data: %w", err)
	}
	if w.engine == comet { // It refuses an application that is ahead of it.
		return "the full node recovered from an old backup of the application's data", nil
	}
	if err := w.restore(ctx, isEngineData); err != nil {
		return "", fmt.Errorf("the node's data: %w", err)
	}
	return "the full node recovered from an old backup of the application's data, and from one of its own", nil
}

// restore puts some entries of the full node's data directory back as they were in the backup.
func (w *walk) restore(ctx context.Context, chosen func(name string) bool) error {
	if err := w.full.stop(); err != nil {
		return err
	}
	if err := forEntries(w.full.data(), chosen, os.RemoveAll); err != nil {
		return err
	}
	err := forEntries(w.backup, chosen, func(path string) error {
		return os.Rename(path, filepath.Join(w.full.data(), filepath.Base(path)))
	})
	if err != nil {
		return err
	}
	if err := w.restart(ctx, w.full); err != nil {
		return err
	}
	_, err = w.full.send(ctx, w.observer().operator, 1)
	return err
}

func forEntries(dir string, chosen func(name string) bool, do func(path string) error) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if chosen(entry.Name()) {
			err = errors.Join(err, do(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

func (w *walk) rollBack(ctx context.Context) (string, error) {
	for _, command := range [][]string{{"rollback"}, {"rollback", "--hard"}} {
		if err := w.full.stop(); err != nil {
			return "", err
		}
		if _, err := w.full.orcad(ctx, command...); err != nil {
			return "", err
		}
		if err := w.restart(ctx, w.full); err != nil {
			return "", err
		}
	}
	_, err := w.full.send(ctx, w.observer().operator, 1)
	return "the full node went on after the application's rollback command, with and without --hard", err
}

// compareAppHashes holds the hash that each application reports against every node's next header.
func (w *walk) compareAppHashes(ctx context.Context) (string, error) {
	return fmt.Sprintf("the hash of each of the %d applications is the one that all nodes have", len(w.nodes)), each(w.nodes, func(n *node) error {
		info, err := n.rpc.ABCIInfo(ctx)
		if err != nil {
			return err
		}
		hash, next := info.Response.LastBlockAppHash, info.Response.LastBlockHeight+1
		for _, witness := range w.nodes {
			if err := witness.reach(ctx, next); err != nil {
				return err
			}
			result, err := witness.rpc.Header(ctx, &next)
			if err != nil {
				return err
			}
			if len(hash) == 0 || !bytes.Equal(hash, result.Header.AppHash) {
				return fmt.Errorf("before block %d, the application of %s has the hash %X, and %s has %s", next, n.name, hash, witness.name, result.Header.AppHash)
			}
		}
		return nil
	})
}

// exportAndRestart moves the state to a new chain, in the same homes.
func (w *walk) exportAndRestart(ctx context.Context) (string, error) {
	if err := w.stop(); err != nil {
		return "", err
	}
	file := filepath.Join(w.dir, "exported.json")
	if _, err := w.full.orcad(ctx, "export", "--output-document", file); err != nil {
		return "", err
	}
	exported, err := os.ReadFile(file)
	if err != nil {
		return "", err
	}
	w.chainID = "orca-2"
	genesis, err := document(exported).with("chain_id", w.chainID)
	if err != nil {
		return "", err
	}
	err = each(w.nodes, func(n *node) error {
		_, err := n.orcad(ctx, "comet", "unsafe-reset-all")
		return errors.Join(err, settings{"chain-id=" + w.chainID}.applyTo(n.file("client.toml")))
	})
	if err != nil {
		return "", err
	}
	w.nodeSettings = slices.Concat(w.nodeSettings, settings{"statesync.enable=false"})
	if err := w.start(ctx, genesis); err != nil {
		return "", err
	}

	status, err := w.full.rpc.Status(ctx)
	if err != nil {
		return "", err
	}
	first := status.SyncInfo.EarliestBlockHeight
	if err := genesis.expect("initial_height", first); err != nil {
		return "", err
	}
	if _, err := w.full.send(ctx, w.payee, 1); err != nil {
		return "", err
	}
	if _, err := w.compareAppHashes(ctx); err != nil {
		return "", err
	}
	return fmt.Sprintf("a new chain began at height %d with the exported state, and takes transfers", first),
		errors.Join(w.full.expectBalance(ctx, w.payee, paidAmount+1), w.full.awaitMaxGas(ctx, proposedMaxGas))
}
