package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// findPrograms builds those that no flag has named.
func (o *options) findPrograms(ctx context.Context, stdout io.Writer) (err error) {
	if o.orcad == "" {
		o.orcad, err = o.build(ctx, "cosmos", stdout)
	}
	if err == nil && o.abci == "" && o.engine == odontoceti {
		o.abci, err = o.build(ctx, "abci", stdout)
	}
	return err
}

// build returns the program of a module in the examples directory.
func (o *options) build(ctx context.Context, example string, stdout io.Writer) (string, error) {
	fmt.Fprintf(stdout, "building examples/%s\n", example)
	root, err := output(exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/odontoceti-bft/odontoceti"))
	if err != nil {
		return "", fmt.Errorf("run this in examples/abci, or give -orcad and -abci: %w", err)
	}
	program, err := filepath.Abs(filepath.Join(o.dir, example))
	if err != nil {
		return "", err
	}
	build := exec.CommandContext(ctx, "go", "build", "-o", program, ".")
	build.Dir = filepath.Join(root, "examples", example)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	_, err = output(build)
	return program, err
}

// output runs a command to its end, and returns what it printed.
func output(cmd *exec.Cmd) (string, error) {
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	printed, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(complaint.Bytes()))
	}
	return strings.TrimSpace(string(printed)), nil
}

// A process is a server that runs until it is told to stop.
type process struct {
	cmd *exec.Cmd
	log string
	// expectExit is called before the process is made to exit.
	expectExit context.CancelFunc
	exited     chan struct{}
}

// startProcess appends the program's output to a log, and calls crashed if it exits unasked.
func startProcess(log string, crashed func(error), program string, args ...string) (*process, error) {
	file, err := os.OpenFile(log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = file, file
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	wanted, expectExit := context.WithCancel(context.Background())
	p := &process{cmd: cmd, log: log, expectExit: expectExit, exited: make(chan struct{})}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // ProcessState has the outcome.
		if wanted.Err() == nil {
			crashed(fmt.Errorf("%s ended by itself (%s):\n%s", cmd, cmd.ProcessState, tail(log, 40)))
		}
	}()
	return p, nil
}

// kill gives the process no chance to save anything.
func (p *process) kill() {
	p.expectExit()
	_ = p.cmd.Process.Kill() // It fails only if the process has exited.
	<-p.exited
}

// stop asks the process to exit, and kills one that does not.
func (p *process) stop() error {
	const patience = 30 * time.Second
	p.expectExit()
	defer p.kill()
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	select {
	case <-p.exited:
		return nil
	case <-time.After(patience):
		return fmt.Errorf("%s still ran %s after SIGTERM:\n%s", p.cmd, patience, tail(p.log, 10))
	}
}

// tail returns the last lines of a log, each cut to a length that a person can read.
func tail(log string, count int) string {
	content, err := os.ReadFile(log)
	if err != nil {
		return err.Error()
	}
	lines := strings.Split(strings.TrimSpace(string(content)), "\n")
	var text strings.Builder
	for _, line := range lines[max(0, len(lines)-count):] {
		fmt.Fprintf(&text, "    %.400s\n", line)
	}
	return text.String()
}
