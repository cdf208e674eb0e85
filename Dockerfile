FROM python:3.11-slim AS build
RUN pip install --no-cache-dir uv
ENV UV_PROJECT_ENVIRONMENT=/opt/saltus UV_LINK_MODE=copy UV_PYTHON_DOWNLOADS=never
WORKDIR /source
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --no-install-project
COPY README.md LICENSE ./
COPY app app
COPY saltus saltus
COPY workers workers
RUN uv sync --frozen --no-dev --no-editable

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home saltus && install -d -o saltus /data /kernels
COPY --from=build /opt/saltus /opt/saltus
# Kernels are compiled at the first start, for the CPU that runs them.
ENV PATH=/opt/saltus/bin:$PATH SALTUS_HOST=0.0.0.0 SALTUS_DATA_DIR=/data SALTUS_KERNEL_DIR=/kernels OPENBLAS_NUM_THREADS=1
USER 10001
EXPOSE 8000
HEALTHCHECK --interval=15s --start-period=120s CMD ["saltus", "check"]
ENTRYPOINT ["saltus"]
CMD ["serve"]
