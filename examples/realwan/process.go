//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A validator's process is this program again, with its number and the run's
// folder in these variables. It writes three updates to its standard output: when
// it has sent its device to deviceSocket, when it has reached its peers, and when
// it has a result. Before the last it reads the time of the start. When its
// standard input ends, as it does however the tool dies, it cleans up and exits.
const (
	validatorVariable = "REALWAN_VALIDATOR"
	folderVariable    = "REALWAN_FOLDER"
	deviceSocket      = 3
	// exitPatience is how long a validator has to clean up before it is killed.
	exitPatience = 5 * time.Second
	// routerAdvantage is in steps of nice.
	routerAdvantage = 10
)

type update struct {
	Failure   string
	NoNetwork bool // the failure is for want of permission or of a TUN device
	Result    result
}

// A process is the tool's handle on one validator.
type process struct {
	author  dag.Author
	command *exec.Cmd
	input   io.Writer
	updates *json.Decoder
	socket  *os.File
}

// startProcess starts a validator, which exits once ctx is done.
func startProcess(ctx context.Context, a dag.Author, args []string, folder string, stderr io.Writer) (*process, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("making a socket pair: %w", err)
	}
	p := &process{author: a, socket: os.NewFile(uintptr(pair[0]), "ours")}
	theirs := os.NewFile(uintptr(pair[1]), "theirs")
	defer func() { _ = theirs.Close() }()
	for _, ownUser := range []bool{false, true} {
		p.command = exec.CommandContext(ctx, "/proc/self/exe", args...)
		p.command.Args[0] = "realwan"
		p.command.Env = append(os.Environ(), fmt.Sprintf("%s=%d", validatorVariable, a), folderVariable+"="+folder)
		p.command.SysProcAttr = isolation(ownUser)
		p.command.ExtraFiles = []*os.File{theirs}
		p.command.Stderr = stderr
		err = p.start()
		if err == nil {
			p.yieldToRouter()
			return p, nil
		}
	}
	return nil, errors.Join(fmt.Errorf("%w: starting a process in a new namespace: %w", errNoNetwork, err), p.socket.Close())
}

func (p *process) start() error {
	input, err := p.command.StdinPipe()
	if err != nil {
		return err
	}
	output, err := p.command.StdoutPipe()
	if err != nil {
		return err
	}
	p.input = input
	p.updates = json.NewDecoder(output)
	p.command.Cancel = input.Close
	p.command.WaitDelay = exitPatience
	return p.command.Start()
}

// yieldToRouter lowers the priority of all the validator's threads. TCP takes a
// late router for a full queue, which does more harm than a late validator.
func (p *process) yieldToRouter() {
	if inverted, err := unix.Getpriority(unix.PRIO_PROCESS, 0); err == nil {
		nice := 20 - inverted
		_ = unix.Setpriority(unix.PRIO_PGRP, p.command.Process.Pid, nice+routerAdvantage) // the report shows any lateness
	}
}

func (p *process) next() (u update, err error) {
	switch err := p.updates.Decode(&u); {
	case err != nil:
		return u, fmt.Errorf("validator %d ended unexpectedly: %w", p.author, err)
	case u.NoNetwork:
		return u, fmt.Errorf("%w: %s", errNoNetwork, u.Failure)
	case u.Failure != "":
		return u, fmt.Errorf("validator %d: %s", p.author, u.Failure)
	}
	return u, nil
}

// wait ignores the exit status: a failure that matters has come through next.
func (p *process) wait() {
	_ = p.command.Wait()
	_ = p.socket.Close()
}
