"""`hydra/launcher=batched`, which solves the jobs of an nfunroll sweep together on one device.

Hydra looks for launchers in this namespace alone, and imports it in every application. So this
file loads nothing of nfunroll until it launches. nfunroll/cli/sweep/batching.py batches them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hydra._internal.core_plugins import basic_launcher
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig, OmegaConf, open_dict


@dataclass
class BatchedLauncherConf:
    _target_: str = "hydra_plugins.nfunroll_launcher.BatchedLauncher"
    max_batch_size: int | None = None  # by default it follows the problem's size and the device


ConfigStore.instance().store("batched", BatchedLauncherConf, "hydra/launcher", provider="nfunroll")


class BatchedLauncher(basic_launcher.BasicLauncher):
    """Runs the jobs in this process, each once the batch that it belongs to has been solved.

    With batches of one, it also stands for Hydra's basic launcher in nfunroll's sweeps. That one
    copies each job's config four times, which takes longer than a small solve.
    """

    def __init__(self, max_batch_size: int | None = None) -> None:
        super().__init__()
        self.max_batch_size = max_batch_size

    def setup(self, *, hydra_context: Any, task_function: Any, config: DictConfig) -> None:
        super().setup(hydra_context=hydra_context, task_function=task_function, config=config)
        self._loader, self._task = hydra_context.config_loader, task_function
        self._is_direct = hasattr(self._loader, "shares_configs") and _asks_only_for_the_call(
            config.hydra
        )
        self._loader.shares_configs = self._is_direct

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        order: Any = range(len(job_overrides))
        if self.max_batch_size != 1:
            from nfunroll.cli.sweep.batching import in_batches

            order = in_batches(job_overrides, self.max_batch_size)
        returned = {k: self._run(job_overrides[k], initial_job_idx + k) for k in order}
        return [returned[k] for k in sorted(returned)]

    def _run(self, overrides: Sequence[str], number: int) -> JobReturn:
        if not self._is_direct:
            return super().launch([overrides], number)[0]
        config = self._loader.load_sweep_config(self.config, overrides)
        with open_dict(config):
            config.hydra.job.id = config.hydra.job.num = number
        returned, present = JobReturn(overrides=list(overrides)), HydraConfig.instance()
        before, present.cfg = present.cfg, config
        try:
            returned.return_value, returned.status = self._task(config), JobStatus.COMPLETED
        except Exception as error:
            returned.return_value, returned.status = error, JobStatus.FAILED
        finally:
            present.cfg = before
        return returned


def _asks_only_for_the_call(hydra: DictConfig) -> bool:
    """Tell whether the user wants nothing of what Hydra can do around each job."""
    as_written: Any = OmegaConf.to_container(hydra)  # where a job's own values are not filled in
    extras = (
        hydra.job.env_set,
        hydra.job.chdir,
        hydra.output_subdir,
        as_written["sweep"]["subdir"] != ".",
    )
    logs = any(own.get("root") for own in (hydra.job_logging, hydra.hydra_logging))
    return not (any(extras) or logs) and list(hydra.callbacks) == ["nfunroll"]
