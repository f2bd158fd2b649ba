"""Compose a command's config with Hydra, from conf/ and the user's own folders."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, get_args

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from diffsynth.cli.arguments import Arguments, quote
from diffsynth.cli.command import Command
from diffsynth.config import CONF, options_of
from diffsynth.errors import DiffsynthError, unknown_name

# Hydra is to write no logs or folders of its own. A job names its own folder under `out`.
_QUIET = (
    "hydra/hydra_logging=none",
    "hydra/job_logging=none",
    "hydra.output_subdir=null",
    "hydra.sweep.dir=${out}",
    "hydra.sweep.subdir=.",
)


@dataclass(frozen=True)
class Composer:
    """A command's config file and the user's overrides, while Hydra is set up for them."""

    name: str
    overrides: list[str]
    multirun: bool

    def is_sweep(self) -> bool:
        """Whether ``-m`` or an experiment asks for several jobs."""
        if self.multirun or not any(re.match("experiment=|hydra.mode=", o) for o in self.overrides):
            return self.multirun
        return self.sweep_config().hydra.mode == RunMode.MULTIRUN

    def config(self) -> DictConfig:
        """The config of a single run, with Hydra's own part."""
        return compose(self.name, self.overrides, return_hydra_config=True)

    def show(self, part: str, *, resolve: bool) -> None:
        """Print the config, as Hydra's ``--cfg`` does."""
        hydra = GlobalHydra.instance().hydra
        assert hydra is not None
        if self.is_sweep():
            print(OmegaConf.to_yaml(self.sweep_config() if part != "job" else self._unswept()))
        else:
            hydra.show_cfg(self.name, self.overrides, part, package=None, resolve=resolve)

    def _unswept(self) -> DictConfig:
        config = self.sweep_config()
        return OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])

    def parse(self, overrides: list[str]) -> list[Override]:
        """Overrides as Hydra's sweeper sees them, with ``glob(*)`` filled in."""
        loader = GlobalHydra.instance().config_loader()
        return OverridesParser.create(loader).parse_overrides(overrides)

    def sweep_config(self) -> DictConfig:
        """The config before any swept value is filled in, with Hydra's own part."""
        loader = GlobalHydra.instance().config_loader()
        return loader.load_configuration(self.name, self.overrides, RunMode.MULTIRUN)

    def sweep(self, task: Callable[[DictConfig], Any]) -> list[Any]:
        """Run Hydra's sweeper and launcher; return what each job returned."""
        hydra = GlobalHydra.instance().hydra
        assert hydra is not None
        try:
            batches = hydra.multirun(self.name, task, self.overrides, with_log_configuration=False)
        except RuntimeError as error:  # as when a worker is killed, or there is no Slurm
            raise DiffsynthError(f"the launcher failed: {_one_line(error)}") from None
        return [job.return_value for batch in batches or () for job in batch]


@contextmanager
def hydra_for(command: Command, arguments: Arguments) -> Iterator[Composer]:
    """Set Hydra up for a command. Its errors leave the block as one-line errors of ours."""
    _store_aliases(command, arguments)
    folders = ",".join(quote(f"file://{folder}") for folder in arguments.config_dirs)
    search = [f"hydra.searchpath=[{folders}]"] if folders else []
    overrides = [*_QUIET, *search, *arguments.overrides]
    try:
        with initialize_config_dir(str(CONF), job_name=command.name, version_base="1.3"):
            yield Composer(command.name, overrides, arguments.multirun)
    except (HydraException, OmegaConfBaseException) as error:
        raise _one_line(error) from None
    except (YAMLError, UnicodeError) as error:
        cause = " ".join(str(error).split())
        raise DiffsynthError(f"a config file is not YAML in UTF-8: {cause}") from None


def to_settings(config: DictConfig) -> dict[str, Any]:
    """A composed config as plain keyword arguments."""
    values = {str(key): config[key] for key in config if key not in ("hydra", "_target_")}
    return {
        key: OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        if OmegaConf.is_config(value)
        else value
        for key, value in values.items()
    }


def _store_aliases(command: Command, arguments: Arguments) -> None:
    """Options that have no file, so that ``glob(*)`` does not find them for other commands."""
    store = ConfigStore.instance()
    files = (file for folder in arguments.config_dirs for file in folder.rglob("*.yaml"))
    extends_base = any(b"base_" in file.read_bytes() for file in files)
    for group in filter(options_of, command.defaults):
        store.repo.pop(group, None)
        default = command.defaults[group]
        if get_args(command.kinds[group])[:1] == (default,) and default not in options_of(group):
            store.store(default, {group: default}, group=group, package="_global_")  # source=auto
        for name, option in options_of(group).items() if extends_base else ():
            store.store(f"base_{name}", dict(option), group=group)


def _one_line(error: BaseException) -> DiffsynthError:
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        extra = {"joblib": "joblib", "submitit": "slurm"}.get(name.split("_")[0])
        if group == "hydra/launcher" and extra:
            return DiffsynthError(f"the {name} launcher needs diffsynth's [{extra}] extra")
        return unknown_name(group, name, [o for o in error.options if not o.startswith("base_")])
    lines = [str(part).strip().split("\n")[0] for part in (error, error.__cause__) if part]
    if lines[0].endswith("raised while composing config:"):  # the cause is on the next line
        lines = [lines[0].partition(": ")[0], str(error).split("\n")[1]]
    return DiffsynthError(": ".join(dict.fromkeys(line.rstrip(".:") for line in lines if line)))
